"""Styblinski and Tang's function, which has 2^n local minima, by each variant of the method."""

import dogs_z
from dogs_z import Options


def styblinski_tang(x):
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2 + 39.166 * len(x)


if __name__ == "__main__":
    variants = {
        f"Algorithm {name}": Options.paper(algorithm=name) for name in ("1", "1A", "1B", "2")
    }
    for name, options in {**variants, "default": Options()}.items():
        result = dogs_z.minimize(styblinski_tang, [(-5, 5)] * 3, target=0.1, options=options)
        print(f"{name:14}{result.fun:7.3f} after {result.nfev} evaluations")
