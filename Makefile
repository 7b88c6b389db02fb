PYTHON ?= python3
VENV := .venv
# The ROS wheels bring their own ROS, which a sourced one or another venv's would shadow.
CLEAN := env -u PYTHONPATH -u LD_LIBRARY_PATH -u AMENT_PREFIX_PATH -u CMAKE_PREFIX_PATH \
	-u _ROS_WHEELS_BOOTSTRAP_COMPLETE -u RMW_IMPLEMENTATION
PYTEST := $(CLEAN) $(VENV)/bin/python -m pytest
SOURCES := pyproject.toml setup.py requirements.txt CMakeLists.txt package.xml \
	$(shell find cmake config launch msg ros_locpower -type f -not -name '*.pyc')

.PHONY: demo test lint install
demo: install
	$(CLEAN) $(VENV)/bin/locpower demo $(ARGS)

# Turns are 10 ms apart, so tests of the whole loop get the machine to themselves. 5 is "none match".
test: install
	$(PYTEST) -n 3 --dist worksteal -m "not realtime" $(ARGS) || test $$? = 5
	$(PYTEST) -m realtime $(ARGS) || test $$? = 5

lint: install
	$(CLEAN) $(VENV)/bin/ruff check .
	$(CLEAN) $(VENV)/bin/ruff format --check .
	$(CLEAN) $(VENV)/bin/mypy
	$(CLEAN) $(VENV)/bin/lint-imports

install: $(VENV)/.installed

$(VENV)/.installed: $(SOURCES)
	@echo "Installing into $(VENV). Building the messages takes a minute or two."
	test -x $(VENV)/bin/pip || $(CLEAN) $(PYTHON) -m venv $(VENV)
	$(CLEAN) $(VENV)/bin/pip install --quiet '.[jazzy,test,lint]'
	touch $@
