from ...core.job.methods import Cnn
from ...core.text import tr
from .base import EngineAlgorithm, Group


class CnnAlgorithm(EngineAlgorithm):
    job = Cnn
    section = Group.LEARNING
    keywords = tr("neural network, deep learning, convolutional, U-Net, PyTorch, imagery, population")
    summary = tr("Trains a convolutional network on a first map, balances its prediction to the zones, and repeats.")
    advice = tr(
        "Choose it when a cell's surroundings matter, as with imagery, and there are many zones. It is the slowest "
        "method, and it needs PyTorch: run 'Install the engine' with the CNN extra."
    )
