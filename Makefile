# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
DEMO := .venv-demo
TEST := .venv-test
# Apart, so that what the linters bring with them cannot hide an undeclared dependency.
LINT := .venv-lint
TRAIN := .venv-train

S := sample_images
RESTORE := $(DEMO)/bin/imrestore

.PHONY: demo test test-training lint docs clean

demo: $(DEMO)/installed
	$(RESTORE) auto $(S)/astronaut-old.jpg $(S)/chelsea-noisy.jpg $(S)/astronaut-dusty.png $(S)/camera-speckled.png $(S)/real --format png -o out/auto --report out/auto.html
	$(RESTORE) denoise $(S)/chelsea-noisy.jpg --reference $(S)/clean/chelsea.png -o out/chelsea-noisy.png
	$(RESTORE) inpaint $(S)/scratched --mask $(S)/masks --reference $(S)/clean -o out/mended
	$(RESTORE) inpaint $(S)/brick-sparse.png --mask $(S)/brick-sparse-mask.png --reference $(S)/clean/brick.png -o out/
	$(RESTORE) denoise-impulse $(S)/camera-speckled.png --reference $(S)/clean/camera.png -o out/
	$(RESTORE) deblur $(S)/camera-blurred.png --kernel gaussian:1.6 --reference $(S)/clean/camera.png -o out/
	$(RESTORE) upscale $(S)/astronaut-small.png --factor 2 --reference $(S)/clean/astronaut.png -o out/
	$(RESTORE) cs-recover $(S)/camera-measured.npz --reference $(S)/clean/camera.png -o out/
	$(RESTORE) auto $(S)/coffee-reel.mp4 -o out/
	$(RESTORE) declick $(S)/chord-clicked.wav --reference $(S)/clean/chord.wav -o out/
	@echo "The results are in out/. Open out/auto.html to compare before and after."

test: $(TEST)/installed
	PATH="$(CURDIR)/$(TEST)/bin:$$PATH" $(TEST)/bin/python -m pytest -n auto -ra

test-training: $(TRAIN)/installed
	$(TRAIN)/bin/python -m pytest -q training

lint: $(LINT)/installed
	$(LINT)/bin/ruff check .
	$(LINT)/bin/ruff format --check .
	$(LINT)/bin/mypy
	$(LINT)/bin/lint-imports

docs: $(DEMO)/installed
	$(DEMO)/bin/python tests/command_reference.py

clean:
	rm -rf $(DEMO) $(TEST) $(LINT) $(TRAIN) out build dist

$(DEMO)/installed: pyproject.toml
	$(PYTHON) -m venv $(DEMO)
	$(DEMO)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[video]'
	$(DEMO)/bin/python -m compileall -q imrestore
	touch $@

$(TEST)/installed: pyproject.toml
	$(PYTHON) -m venv $(TEST)
	$(TEST)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[test]'
	touch $@

$(LINT)/installed: pyproject.toml
	$(PYTHON) -m venv $(LINT)
	$(LINT)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[lint]'
	touch $@

$(TRAIN)/installed: pyproject.toml
	$(PYTHON) -m venv $(TRAIN)
	$(TRAIN)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[train]' pytest
	touch $@
