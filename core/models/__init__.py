"""What methods are built of: the fit, terms, designs, trees and likelihoods."""
