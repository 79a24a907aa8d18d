"""A seeded fuzzer of small problems: `python -m tests.fuzz --seed 1 --count 10000`.

cases.py draws the calls, trial.py makes them, judge.py rules on the results with the help of
exact.py and rivals.py, and campaign.py counts the verdicts. Only trial.py imports intlsq.
"""
