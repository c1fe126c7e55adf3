"""Models. Each holds an ensemble, and `from_module` makes one of any `torch.nn.Module`."""

from dfl.models.adapter import from_module
from dfl.models.base import Inputs, PriceModel, Shape
from dfl.models.linear import Linear
from dfl.models.mlp import MLP
from dfl.models.offer_network import OfferNetwork
from dfl.models.period_network import PeriodNetwork
from dfl.models.plain_linear import PlainLinear
from dfl.models.q_policy import QPolicy
from dfl.models.resnet import ResNet
from dfl.models.sequence import GRU, SequenceNet, Transformer

__all__ = [
    "GRU",
    "MLP",
    "Inputs",
    "Linear",
    "OfferNetwork",
    "PeriodNetwork",
    "PlainLinear",
    "PriceModel",
    "QPolicy",
    "ResNet",
    "SequenceNet",
    "Shape",
    "Transformer",
    "from_module",
]
