"""Written by `make package` from boards/ and parts/. Do not edit it."""

# fmt: off
BOARDS = ('pico-adc', 'pico-bare', 'pico-bq769x2', 'pico-ltc6811')
PARTS = ('BQ29700', 'BQ77915', 'DW01A', 'HY2120', 'S-8254A')
