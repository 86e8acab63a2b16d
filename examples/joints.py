"""Writes examples/joints.xlsx, the made-up strengths of bonded joints that docs/service-life.md analyses."""

import itertools
from pathlib import Path

import numpy as np
import openpyxl

LOTS, AGES, TEMPERATURES = "ABCDE", (0, 2, 4, 6), (20, 50, 80)
SHAPE = 18
SCALE = 30.0  # In MPa, when new and at 20 C.
LOSS_PER_YEAR, ARRHENIUS_SLOPE, SD_OF_LOTS = 0.03, 600.0, 0.05  # All act on the log of the scale.

random = np.random.default_rng(0)
lot_effects = dict(zip(LOTS, random.normal(0, SD_OF_LOTS, len(LOTS)), strict=True))
book = openpyxl.Workbook()
book.active.title = "Made-up joints"
book.active.append(["lot", "age", "temperature", "strength (MPa)"])
for lot, age, temperature in itertools.product(LOTS, AGES, TEMPERATURES):
    heat = ARRHENIUS_SLOPE * (1 / (temperature + 273.15) - 1 / 293.15)
    scale = SCALE * np.exp(heat - LOSS_PER_YEAR * age + lot_effects[lot])
    book.active.append([lot, age, temperature, round(scale * random.weibull(SHAPE), 1)])
book.save(Path(__file__).with_suffix(".xlsx"))
