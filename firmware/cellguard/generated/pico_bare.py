"""Written by `make package` from boards/pico-bare/board.toml. Do not edit it."""

# fmt: off
DATA = {'front_end': 'bare_board',
        'max_cells': 20,
        'pins': {'co': 2,
                 'do': 3,
                 'discharge_comparator': 4,
                 'charge_comparator': 5,
                 'bleeders': [12, 13, 14, 15, 16],
                 'bleed_even': 0,
                 'dout': 20,
                 'vm_up': 21,
                 'vm_down': 22,
                 'balo': 20,
                 'bali_out': 1},
        'name': 'pico-bare'}
