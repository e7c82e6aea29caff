# Each target does its own set-up. ROS picks where rclpy comes from:
#   kilted, jazzy  the wheels pinned in requirements/
#   sourced        the ROS install of this shell (the default where one is sourced)
PYTHON ?= python3
ROS ?= $(if $(ROS_DISTRO),sourced,kilted)
VENV ?= .venv
BIN := $(VENV)/bin
EXTRAS := test,lint,examples

.PHONY: setup demo example-tclab example-arm test lint docs benchmarks

setup: $(VENV)/ready-$(ROS)

demo: setup
	$(BIN)/udsmpc demo

example-tclab example-arm: example-%: setup
	$(BIN)/python -m examples $*

test: setup
	$(BIN)/python -m pytest $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: setup
	$(BIN)/python -m udsmpc_ros.config.settings_page > docs/settings.md

# Adds the solvers that benchmarks/ compares with.
benchmarks: setup
	$(BIN)/python -m pip install --quiet --constraint $(VENV)/pinned.txt --editable '.[benchmarks]'

$(VENV)/ready-$(ROS): setup.py $(wildcard requirements/$(ROS).txt)
	@test ! -e $(VENV) || test -e $(VENV)/pyvenv.cfg || { echo "$(VENV) is not a virtual environment"; exit 1; }
ifeq ($(ROS),sourced)
	$(PYTHON) -m venv --clear --system-site-packages $(VENV)
# The install's message modules are compiled against its numpy, so that version must stay.
	$(PYTHON) -c 'import numpy; print("numpy==" + numpy.__version__)' > $(VENV)/pinned.txt
else
	$(PYTHON) -m venv --clear $(VENV)
	cp requirements/$(ROS).txt $(VENV)/pinned.txt
endif
	$(BIN)/python -m pip install --quiet --disable-pip-version-check \
		--requirement $(VENV)/pinned.txt --editable '.[$(EXTRAS)]'
	touch $@
