"""Written by `make package` from parts/DW01A.toml. Do not edit it."""

# fmt: off
DATA = {'format': 1,
        'name': 'DW01A',
        'file': {'name': 'DW01A.toml',
                 'sha256': 'b2759b14a8edce0010c9aa1fda5576a26975ba9d388b2c9cd7be0838c7f51a10'},
        'cells': [1],
        'shunt_mohm': 5,
        'timers': 'restart',
        'ntc': None,
        'tables': {'vm': {'load_mv': 150, 'charger_mv': -700},
                   'overcharge': {'level_mv': 4300,
                                  'release_mv': 4100,
                                  'delay_ms': 80,
                                  'release_delay_ms': 0,
                                  'load_releases': True},
                   'overdischarge': {'level_mv': 2400,
                                     'release_mv': 3000,
                                     'delay_ms': 40,
                                     'release_delay_ms': 0},
                   'discharge_oc1': {'level_mv': 150, 'delay_ms': 10, 'release_delay_ms': 0},
                   'short_circuit': {'level_mv': 1350, 'delay_ms': 0.005, 'release_delay_ms': 0}}}
