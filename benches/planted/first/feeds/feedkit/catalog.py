"""Products, their prices in euros, and their categories."""

import re
import threading
from typing import Any

RATES = {"EUR": 1.0, "USD": 0.9, "GBP": 1.2}
WEIGHT = re.compile(r"(\d+)(k?)g")


def to_euros(amount: str, currency: str) -> float:
    value = float(amount)
    return value * RATES[currency]


class Catalog:
    def __init__(self) -> None:
        self.prices: dict[str, float] = {}
        self.parents: dict[str, str] = {}
        self.lock = threading.Lock()

    def add(self, row: str) -> None:
        sku, amount, currency = row.split(";")
        self.store(sku, to_euros(amount, currency))

    def store(self, sku: str, price: float) -> None:
        with self.lock:
            if price:
                self.prices[sku] = price
            else:
                self.withdraw(sku)

    def withdraw(self, sku: str) -> None:
        with self.lock:
            self.prices.pop(sku, None)

    def reprice(self, percent: int) -> None:
        for sku, price in list(self.prices.items()):
            self.store(sku, price * percent / 100)

    def discount(self, sku: str) -> None:
        self.store(sku, max(0, self.prices.get(sku, 0) - 10))

    def breadcrumb(self, name: str) -> str:
        if name not in self.parents:
            return name
        return f"{self.breadcrumb(self.parents[name])} > {name}"

    def grams(self, text: str) -> int:
        found: Any = WEIGHT.fullmatch(text)
        return int(found.group(1)) * (1000 if found.group(2) else 1)

    def postage(self, weights: list[str]) -> int:
        return 4 + sum(self.grams(weight) for weight in weights) // 1000
