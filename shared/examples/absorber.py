"""Tune a vibration absorber: a model to try the command on, as a function or as a program.

    dogs-z absorber.py:peak --var tuning=0.5:1.5 --var damping=1e-2:1:log --max-evals 80
    dogs-z --var tuning=0.5:1.5 --var damping=1e-2:1:log --workers 2 --max-evals 80 \\
        -- python absorber.py {tuning} {damping}

A small mass on a spring and a damper rides on a machine. Den Hartog's rule for a mass ratio μ gives
the tuning 1 / (1 + μ) = 0.909 and a peak a little above sqrt(1 + 2 / μ) = 4.58.
"""

import sys

MASS_RATIO = 0.1
FREQUENCIES = [0.4 + step / 2000 for step in range(2401)]


def peak(tuning, damping):
    """The machine's largest amplitude at any frequency, over its static deflection."""

    def amplitude(frequency):
        link = tuning**2 + 2j * damping * tuning * frequency
        absorber = MASS_RATIO * link * frequency**2 / (link - frequency**2)
        return abs(1 / (1 - frequency**2 - absorber))

    return max(map(amplitude, FREQUENCIES))


if __name__ == "__main__":
    print(f"sweeping {len(FREQUENCIES)} frequencies")
    print(peak(*map(float, sys.argv[1:])))
