PYTHON ?= python3

.PHONY: install develop demo test quick format lint docs bench oracle peer

install develop demo test quick format lint docs:
	$(PYTHON) tasks.py $@

bench: develop peer
	.venv/bin/python benchmarks/run.py

oracle: develop peer
	.venv/bin/python benchmarks/oracle.py

peer: .peer/bin/fmpy

# With pandas 3, oasislmf fails on numeric ids.
.peer/bin/fmpy:
	$(PYTHON) -m venv .peer
	.peer/bin/pip install --quiet oasislmf==2.5.8 "pandas<3"
