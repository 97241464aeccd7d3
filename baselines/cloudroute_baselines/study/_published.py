"""The figures in the two result tables of Niño-Mora (2019): minimum, mean and maximum, in percent.

Computers & Operations Research 103, 221-236, doi:10.1016/j.cor.2018.11.012.
"""

PUBLISHED_GAPS = {
    "dbs": {
        "bs": (0.83, 2.99, 5.15),
        "io": (0.00, 6.54, 21.66),
        "pi": (0.00, 0.36, 1.40),
        "rb": (0.00, 0.44, 2.19),
    },
    "des": {
        "bs": (0.00, 1.70, 3.79),
        "io": (0.00, 6.57, 22.76),
        "pi": (0.00, 0.10, 0.88),
        "rb": (0.00, 0.10, 1.36),
    },
}
PUBLISHED_IMPROVEMENTS = {
    "dbs": {"bs": (0.70, 2.72, 5.33), "io": (-0.48, 7.02, 27.42), "rb": (-1.34, 0.09, 2.16)},
    "des": {"bs": (0.00, 1.64, 3.94), "io": (-0.21, 7.40, 29.46), "rb": (-0.88, 0.00, 1.30)},
}
