"""The constants of the automatic map, of every method's regression on contrasts, reach and correction, and of limits.

``python benchmarks/fit.py`` chooses the map's on several hundred problems made from real truths, and rewrites the
values here. Beside each it writes other values that it tried, and how much larger the error was with those.
docs/accuracy.md has the errors when each data set is left out of that choice.

Code reads them as ``constants.NAME`` at the time of use, so that the command can vary them.
"""

# ---- The effects of the covariates. Each prior is a standard deviation, per standard deviation of a covariate.

# The prior of a slope on the log of a density, in units of the contrasts that the carriers leave unexplained.
COUNT_EFFECT_SD = 0.6  # 0.3: +1.2%, 1.2: +0.4%, off: +10.8%
# The same for a rate per unit of WEIGHTS, such as a risk, where zones mislead more often about their cells.
RATE_EFFECT_SD = 0.18  # 0.09: +0.1%, 0.36: -0.1%
# The prior of a slope of a mean, in units of its contrasts.
MEAN_EFFECT_SD = 1.4  # 0.7: -0.1%, 2.8: +0.7%
# Carriers that explain nothing are expected to be multiplied by this power of a known legend's densities.
LEGEND_POWER = 1.5  # 0.75: +0.1%, 3: +0.0%, off: +0.4%
# The prior of each sigmoid in a curve, relative to that of a slope.
BEND_SD = 0.5  # 0.25: +0.5%, 1: +0.4%, off: +2.2%
# The steepness of those sigmoids for a count, relative to that for a mean.
COUNT_STEEPNESS = 2.0  # 1: +0.3%, 4: +0.1%
# The prior of the product of two covariates of a mean, relative to that of a slope.
INTERACTION_SD = 0.4  # 1.6: +0.5%, off: +1.9%, 0.8: +0.2%
# The degrees of freedom of the prior on those variances: with fewer, the zones can move them further.
PRIOR_DEGREES = 0.5  # 0.25: +0.2%, 1: +0.2%, off: +1.7%
# Curves are functions of log(1 + x / knee). This is the knee over the covariate's mean, both from its lowest value.
KNEE = 1.0  # 0.5: +0.1%, 2: +0.1%
# The F ratio between zones at which a covariate's priors are halved. Noise has a ratio of 1.
CHANCE_F = 10.0  # 5: +0.1%, 20: +0.1%, off: +0.5%
# A covariate is left out of the blend if it moves the regression by less than this share of its misfit. For steadiness.
NEGLIGIBLE = 0.05  # 0.025: +0.0%, 0.1: +0.0%, off: +0.0%

# ---- What carries a count. Shares have gamma priors: the larger the shape, the closer they stay to their mean.

# The shape of a layer's share.
LAYER_SHAPE = 0.1  # 0.05: -0.1%, 0.2: +0.2%
# That of all classes of a raster together, which are expected to be equally dense.
CLASS_SHAPE = 8.0  # 4: +0.1%, 16: +0.0%
# That of the share of a known legend's densities.
LEGEND_SHAPE = 2.0  # 1: +0.0%, 4: +0.0%
# That share is expected to be so many times that of the classes on their own.
LEGEND_ODDS = 10.0  # 5: +0.0%, 20: +0.0%, off: +1.0%
# Added to a zone's count before its log is taken, as a share of the median count.
PADDING = 0.05  # 0.025: -0.1%, 0.1: +0.3%

# ---- The reach of a count's covariates, in sides of a zone, if they explain nothing.

# For any pattern.
COUNT_REACH = 0.16  # 0.08: +0.2%, 0.32: +0.9%, off: +1.2%
# And this much more for thin lines. It matters where roads are the only layer, as in few of the problems.
LINE_REACH = 0.7  # 0.35: +0.0%, 1.4: +0.2%, off: +0.0%

# ---- What the covariates leave: a Matérn-like field, and a nugget of each zone's own.

# The field's smoothness ν between districts.
DISTRICT_SMOOTHNESS = 0.35  # 0.175: +0.0%, 0.7: +0.4%
# The share of the semivariance between neighbouring districts that is their own, and so stays a step on the map.
DISTRICT_NUGGET = 0.35  # 0.175: +0.3%, 0.7: +0.5%
# The field's smoothness ν between the cells of a coarse raster of means.
CELL_SMOOTHNESS = 1.0  # 0.5: +0.5%, 2: +0.2%
# Their own share. Nothing happens at the border of a coarse cell.
CELL_NUGGET = 0.005  # 0.0025: +0.0%, 0.01: +0.0%
# The field's range, in sides of a zone.
FIELD_RANGE = 3.0  # 1.5: +0.3%, 6: +0.2%
# A zone's nugget is larger if it holds less, but at most so many times the median zone's.
MOST_NOISE = 20.0  # 10: +0.1%, 40: +0.0%, off: +0.5%

# ---- The blend.

# The weight of the regression on contrasts before the test. Another method with covariates has 1.
CONTRASTS_PRIOR = 1.5  # 0.75: +0.2%, 3: +0.0%
# That of a smooth surface without covariates.
SMOOTH_PRIOR = 0.25  # 0.125: +0.0%, 0.5: +0.0%
# How much a pair of merged zones counts in the test. It matters where only one candidate can follow the truth.
SHARPNESS = 0.1  # 0.05: +0.0%, 0.2: +0.0%, off: -0.1%
# A member loses half its weight at this distance from the members' median pattern, in sizes of a pattern. For safety.
WILD = 1.0  # 0.5: +0.1%, 2: +0.0%, off: -0.1%

# ---- The limits. ``python benchmarks/limits.py`` fits these on the same problems, and rewrites them. Beside each it
# writes its range when one data set at a time is left out. A variance is in units of the misfit τ² between zones.

# The variance of a count's log between the parts of a zone.
COUNT_FIELD = 0.66  # 0.63 to 0.71
# The power with which it grows as those parts get smaller. That of a mean grows only with the log of their area.
COUNT_DECAY = 0.33  # 0.27 to 0.36
# And the power with which it falls in a zone that holds more.
WITH_SIZE = 0.36  # 0.34 to 0.39
# The share of a zone's amount that may lie where the map has none.
SPILL = 0.21  # 0.18 to 0.24
# Among targets, that share goes by their size to this power: 0 would be equal shares.
SIZE_POWER = 0.29  # 0.088 to 0.76
# The variance of a mean between the parts of a zone.
MEAN_FIELD = 0.26  # 0.24 to 0.3
# It falls by this power of e for each unit of smoothness ν that the zones' errors show.
WITH_SMOOTHNESS = 2.1  # 1.9 to 2.1
# This share of the variance of the map's own detail is added to it.
MEAN_DETAIL = 0.033  # 0.029 to 0.039
# The share of these variances that follows the zones nearby, and not the whole study.
LOCAL = 0.37  # 0.36 to 0.41
# The degrees of freedom of Student's distribution that errors have, in units of their standard deviation.
TAILS = 3.6  # 3.6 to 4.5
# The standard deviation of the log of the factor by which the limits of a new problem are off.
SCALE_SPREAD = 0.35  # 0.33 to 0.35
# The correlation between two true values of one zone in whether they lie outside their limits.
ALIKE_IN_ZONE = 0.052  # 0.044 to 0.055

# ---- Targets. ``python benchmarks/sizes.py`` fits these on the same problems, and rewrites them likewise.

# The prior odds that the targets' sizes say nothing of a count.
ODDS_OF_NO_TILT = 79.0  # 64 to 79
# The share by which zones exaggerate what the sizes say, if that explains little of their contrasts.
EXAGGERATION = 0.32  # 0.25 to 0.32
# What takes the place of τ² between targets whose sizes explain all of the zones' contrasts.
DRAWN_VARIANCE = 0.08  # 0.063 to 0.08
# The variance of a mean about an even value in each zone, over that about a smooth map of ν = 0.
EVEN_MEAN = 2.0  # 2 to 2.2
