"""The constructions, features, losses and distances as `torch.nn` modules."""

from diffzag.nn._cuts import CutLoss
from diffzag.nn._features import BettiCurve, Entropy, Landscape, LongestLifetimes, PersistenceImage, PersLay, Silhouette
from diffzag.nn._layers import (
    CloudZigzag,
    DistanceZigzag,
    EventZigzag,
    GraphZigzag,
    KnnZigzag,
    Persistence,
    RipsZigzag,
    StarPersistence,
    StarZigzag,
    Zigzag,
)
from diffzag.nn._losses import BettiLoss, BottleneckDistance, LifetimeLoss, TotalPersistence, WassersteinDistance
from diffzag.nn._survival import BirthFrequency, InterlayerPersistence, PersistenceProfile, Survival

__all__ = [
    "BettiCurve",
    "BettiLoss",
    "BirthFrequency",
    "BottleneckDistance",
    "CloudZigzag",
    "CutLoss",
    "DistanceZigzag",
    "Entropy",
    "EventZigzag",
    "GraphZigzag",
    "InterlayerPersistence",
    "KnnZigzag",
    "Landscape",
    "LifetimeLoss",
    "LongestLifetimes",
    "PersLay",
    "Persistence",
    "PersistenceImage",
    "PersistenceProfile",
    "RipsZigzag",
    "Silhouette",
    "StarPersistence",
    "StarZigzag",
    "Survival",
    "TotalPersistence",
    "WassersteinDistance",
    "Zigzag",
]
