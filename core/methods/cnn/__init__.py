"""CNN self-training (Monteiro et al. 2021): a U-Net learns the present map, predicts the next, and that is balanced.

    L = L_Cellwise(y, (ŷ₁ + ŷ₂) / 2) + w₂ L_Compatibility(ŷ₁, ŷ₂) + w₃ L_Homogeneity(ŷ₁, ŷ₂)   (eq. 4, with w₁ = 1)

==========  ===========================================================================================
The paper   Here
==========  ===========================================================================================
y           ``target``: a patch of the present map, the ``teacher``
ŷ₁, ŷ₂      ``first`` and ``second``: the predictions for a patch and, turned back, for its transform
L_Cellwise  ``cellwise``: MAE, RMSE or Huber (eqs. 1 to 3), or the Poisson deviance
δ           ``job.huber_delta``
w₂, w₃      ``job.equivariance_weight`` and ``job.homogeneity_weight``; ``homogeneity`` is eq. 5
==========  ===========================================================================================

`training` has ``fit``. Workers load `canvas`, `model` and `passes`, which therefore import no PyTorch when they load.
"""
