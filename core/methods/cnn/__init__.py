"""CNN self-training. Workers load `canvas`, `model` and `passes`, which therefore import no PyTorch when they load."""
