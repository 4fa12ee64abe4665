# With a ROS 2 sourced, its rclpy, NumPy and SciPy are used. Without one, the Jazzy wheels are.
PYTHON ?= python3
ifdef AMENT_PREFIX_PATH
VENV := .venv-sourced
VENV_FLAGS := --system-site-packages
# ROS's messages are built against the system's NumPy, which pip must not replace.
KEEP := $(shell $(PYTHON) -c "import numpy; print('numpy==' + numpy.__version__)")
else
VENV := .venv
EXTRAS := ros
endif
BIN := $(VENV)/bin
comma := ,
extras = $(if $(strip $1),[$(subst $() ,$(comma),$(strip $1))])
# The interpreter of that version, also where pyenv has it and does not show it.
python_of = $(firstword $(foreach each,python$1 $(wildcard $(HOME)/.pyenv/versions/$1.*/bin/python),$(shell $(each) -c "import ensurepip" 2>/dev/null && echo $(each))))

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: install demo test test-long test-systems test-ubuntu-22.04 test-ubuntu-24.04 test-git-3.12 test-git-3.13 lint bench docs

install: $(VENV)/.has-base

demo: $(VENV)/.has-base
	$(BIN)/ptctr-vio sim --scenario homing --render --speed max --out runs/demo-$$(date +%Y%m%d-%H%M%S)

# ROS's own pytest plugins may not suit this pytest.
PYTEST = PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/python -m pytest -p xdist.plugin -n 2 --dist loadgroup

test: $(VENV)/.has-test
	$(PYTEST) -m "not long" $(ARGS)

test-long: $(VENV)/.has-test
	$(PYTEST) -m long $(ARGS)

test-systems: test-ubuntu-22.04 test-ubuntu-24.04 test-git-3.12 test-git-3.13

venv_of = $(or $(call python_of,$1),$(error Python $1 was not found)) -m venv --clear $2
ALONE = env -u PYTHONPATH -u AMENT_PREFIX_PATH .venv-$@/bin/python -m
WHEELS = $(shell grep -o '"ros-jazzy-[^"]*"' setup.py)

# Each command and node, on the versions that rosdep gives. The files say where they differ.
test-ubuntu-22.04:
	$(call venv_of,3.10,.venv-$@)
	$(ALONE) pip install -q --no-compile -r test/systems/ubuntu-22.04.txt $(WHEELS) pytest hypothesis
	.venv-$@/bin/python setup.py -q build_ext --inplace
	$(ALONE) pytest -q test/systems test/core/test_files.py test/core/test_geometry.py $(ARGS)
	$(ALONE) pip install -q --no-compile -r test/systems/ubuntu-22.04-added.txt
	$(ALONE) pytest -q test/systems test/tools/test_rasters.py -k "a_map or video or ulog or request"

test-ubuntu-24.04:
	$(call venv_of,3.11,.venv-$@)
	$(ALONE) pip install -q --no-compile -r test/systems/ubuntu-24.04.txt $(WHEELS) pytest hypothesis
	.venv-$@/bin/python setup.py -q build_ext --inplace
	$(ALONE) pytest -q test/systems test/tools/test_rasters.py $(ARGS)

# The last commit, as pip installs it from its address with the newest libraries. It comes
# before the checkout on the path.
test-git-3.12 test-git-3.13: test-git-%:
	$(call venv_of,$*,.venv-$@)
	$(ALONE) pip install -q --no-compile git+file://$(CURDIR) pytest hypothesis
	$(ALONE) pytest -q test/systems -k video -o pythonpath=".venv-$@/lib/python$*/site-packages . test" $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(PARTS)

docs: $(VENV)/.has-base
	$(BIN)/python docs/reference.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)

$(VENV)/.has-%: setup.py $(wildcard ptctr_vio/estimation/*/*.p[xy][dx]) | $(BIN)/python
	$(BIN)/python -m pip install -q $(KEEP) -e ".$(call extras,$(EXTRAS) $(filter-out base,$*))"
	touch $@
