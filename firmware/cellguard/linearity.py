"""What the RP2040's ADC gets wrong, as a correction for each run of 128 codes.

Erratum RP2040-E11 makes the codes 511, 1535, 2559 and 3583 about ten codes wide, and code 2047 is
missing. The sizes are the means of five chips that kitanokitsune measured and published in the
repository rp2040adc_correction.
"""

RUNS = 33  # the last is for the code after 4095

# In eighths of a code.
_STEPS = {512: 80, 1536: 72, 2048: -15, 2560: 72, 3584: 80}
_EACH_RUN = -2
_BIAS = 16  # keeps the table positive, and cancels against the ground channel


def corrections() -> "list[int]":
    return [
        _BIAS + run * _EACH_RUN + sum(step for code, step in _STEPS.items() if code <= run * 128)
        for run in range(RUNS)
    ]
