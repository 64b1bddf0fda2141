PYTHON ?= python3

# One environment per Python version, so that PYTHON= never reuses another's.
TAG := $(shell $(PYTHON) -c 'import sys; sys.version_info >= (3, 11) and print("%d.%d" % sys.version_info[:2])')
ifeq ($(TAG),)
$(error '$(PYTHON)' is not Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12)
endif
# LOWEST=1 takes the lowest versions that pyproject.toml admits, in an environment of their own.
VENV := .venv-$(TAG)$(if $(LOWEST),-lowest)
RUN := $(VENV)/bin/python
INSTALL := $(RUN) -m pip install --quiet $(if $(LOWEST),--constraint $(VENV)/lowest.txt)
PYTEST := $(RUN) -m pytest -n 2 --dist worksteal
CHECK := PYTHONPATH=benchmarks:examples:tests/support $(RUN)

.PHONY: demo quick test designs lint orvac figures notebooks docs bench bench-short reproduce same-numbers installs install-test

demo: $(VENV)/.runtime
	$(RUN) examples/median.py

quick: lint $(VENV)/.test
	$(PYTEST) -m quick

test: $(VENV)/.test
	$(PYTEST) $(PYTEST_ARGS)

DESIGNS ?= 300
designs: $(VENV)/.test
	RANDOM_DESIGNS=$(DESIGNS) RANDOM_DESIGNS_SEED=$(or $(SEED),1) \
		$(PYTEST) tests/test_random_designs.py $(PYTEST_ARGS)

lint: $(VENV)/.lint
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

orvac: $(VENV)/.runtime
	$(RUN) examples/orvac.py $(PREDICTIVE) $(if $(SEED),--seed $(SEED))

figures: $(VENV)/.runtime
	for study in median survival_designs orvac; do $(RUN) examples/$$study.py --check || exit; done

notebooks: $(VENV)/.test
	PATH="$(CURDIR)/$(VENV)/bin:$$PATH" $(RUN) examples/run_notebooks.py

# The sources are gathered first, so that the Markdown's links hold on the site too.
docs: $(VENV)/.docs
	rm -rf output/site output/site-source
	mkdir -p output/site-source/docs output/site-source/examples
	cp README.md output/site-source/index.md
	cp docs/*.md docs/*.png output/site-source/docs
	cp examples/*.ipynb output/site-source/examples
	$(RUN) -m sphinx --fail-on-warning --quiet --conf-dir docs/site output/site-source output/site

bench: $(VENV)/.runtime
	$(CHECK) -m speed $(SECTIONS)

bench-short: $(VENV)/.runtime
	MODELS="ancova logistic cluster crossed" $(CHECK) -m speed r events zoo multilevel lmer searches cold

same-numbers: $(VENV)/.runtime
	$(CHECK) benchmarks/same_numbers.py $(BASE)

installs:
	$(PYTHON) benchmarks/installs.py

STUDIES := posterior_designs coverage_of_intervals size_margin two_endpoints several_arms \
	best_designs learning_rates survival_table orvac_direct false_alarms

reproduce: $(addprefix reproduce-,$(STUDIES))

reproduce-%: $(VENV)/.runtime
	$(CHECK) benchmarks/$*.py

install-test: $(VENV)/.test

$(VENV)/.runtime: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(if $(LOWEST),$(RUN) .ci/lowest_versions.py > $(VENV)/lowest.txt)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: $(VENV)/.runtime
	$(INSTALL) --editable '.[$*]'
	touch $@
