PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
INSTALLED := .venv/.installed
SCRATCH := $(CURDIR)/.venv/test-run
SITE_JOBS := auto

.PHONY: install tables lab docs export gpu-check models record record-fog test test-floors test-tools check-export lint test-notebooks smoke pytest

install: $(INSTALLED)

# pip would compile the libraries on one core, and their tests too. Like pip, we pass over a file that does not compile.
$(INSTALLED): setup.py pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable ".[notebooks,heic,efficientnet,onnx,perceptual,cluster,docs,dev]"
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' .venv/lib siqa_nb || true
	touch $@

# make tables ARGS="-p data_root ~/siqa-data"
tables: install
	mkdir -p results
	$(BIN)/papermill nbs/tables.ipynb results/tables.ipynb --log-output --no-progress-bar $(ARGS)

# Served from the top of the checkout, because the notebooks link to docs/ and record/.
lab: install
	$(BIN)/jupyter lab --ServerApp.root_dir="$(CURDIR)" nbs/index.ipynb

docs: install
	$(BIN)/python docs/site/build_site.py $(SITE_JOBS)

export: install
	$(BIN)/ruff format --quiet --exclude siqa_nb
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export
	$(BIN)/python docs/site/record_tables.py

# make gpu-check DEVICE=cpu rehearses it without a GPU.
DEVICE := cuda
gpu-check: install
	$(BIN)/python -c 'import sys; from siqa_nb.benchmark.gpu_check import main; main(*sys.argv[1:])' "$(DEVICE)" results/gpu-check.txt

models: install
	$(BIN)/python -c 'import sys; from siqa_nb.shipping.shipped_models import make_shipped_models as make; make(sys.argv[1], "assets")' "$(DATA)"

# record/README.md says what DATA must hold. Only the predictions that the record lacks are computed.
record: record-waterloo-restaged record-waterloo-restaged-b record-live-2d record-fog

record-%: install
	$(BIN)/python -c 'import sys; from siqa_nb.papers.reproduce import extend_record; extend_record(*sys.argv[1:])' $* "$(DATA)"
	$(MAKE) --no-print-directory -o install tables \
	  ARGS="-p record record/$* -p databases $(DATA)/$(subst live-2d,live2d,$*)/manifest.csv -p output_dir record/$* -p overwrite True"

record-fog: install
	$(BIN)/python -c 'import sys; from siqa_nb.shipping.shipped_models import record_fog_ladders as make; make(sys.argv[1])' "$(DATA)"

# The checks that use one core run beside the smoke run, which also warms the caches for the notebooks.
test:
	$(MAKE) --no-print-directory --jobs 2 install test-tools
	rm -rf "$(SCRATCH)"
	$(MAKE) --no-print-directory -o install --jobs 2 smoke check-export lint docs SITE_JOBS=1
	$(MAKE) --no-print-directory -o install -o smoke -o docs --jobs 2 test-notebooks pytest

# The oldest libraries that we accept, in an environment of their own. FLOORS=no takes the newest, for another PYTHON.
FLOORS := yes
OTHER := $(CURDIR)/.venv-floors-$(FLOORS)
MAIN_TESTS := check claims command compare compare_safely databases metrics model_files outside_references photo_files photos \
  protocols report siqa_lite tables_in training video video_files video_metrics
test-floors: export PATH := $(OTHER)/bin:$(PATH)
test-floors: export SIQA_CACHE = $(OTHER)/test-run/cache
test-floors: $(OTHER)/.installed
	rm -rf "$(OTHER)/test-run" && mkdir "$(OTHER)/test-run"
	papermill nbs/tables.ipynb "$(OTHER)/test-run/smoke.ipynb" --no-progress-bar -p profile smoke -p output_dir "$(OTHER)/test-run/smoke"
	OMP_NUM_THREADS=1 SIQA_SMOKE_RESULTS="$(OTHER)/test-run/smoke" pytest --quiet --numprocesses auto --dist loadfile $(MAIN_TESTS:%=tests/test_%.py)

$(OTHER)/.installed: pyproject.toml tests/floors.py
	$(PYTHON) -m venv --clear "$(OTHER)"
	"$(OTHER)/bin/pip" install --quiet --no-compile --editable ".[heic,efficientnet,cluster]" $$($(PYTHON) tests/floors.py $(FLOORS))
	touch $@

# The report is tested in Chromium and its tables in LaTeX. Without them those two tests skip.
test-tools:
	@if command -v chromium >/dev/null && command -v pdflatex >/dev/null; then :; \
	elif [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
	  apt-get update -qq && apt-get install -qq -y --no-install-recommends chromium texlive-latex-recommended; \
	else echo "Install chromium and pdflatex to test the report and the LaTeX tables."; fi

# In a copy, so that the check changes nothing, and a module whose notebook is gone shows up too.
check-export: install
	rm -rf "$(SCRATCH)/export" && mkdir -p "$(SCRATCH)/export/siqa_nb"
	cp siqa_nb/__init__.py "$(SCRATCH)/export/siqa_nb"
	cp -R nbs pyproject.toml "$(SCRATCH)/export"
	cd "$(SCRATCH)/export" && $(BIN)/nbdev-clean && $(BIN)/nbdev-export
	diff -r -x .ipynb_checkpoints nbs "$(SCRATCH)/export/nbs"
	diff -r -x __pycache__ siqa_nb "$(SCRATCH)/export/siqa_nb"

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check --quiet --exclude siqa_nb
	$(BIN)/mypy
	$(BIN)/lint-imports

# Tests run side by side, one thread each, and never touch the user's cache.
test-notebooks smoke pytest: export SIQA_CACHE = $(SCRATCH)/cache
test-notebooks pytest: export OMP_NUM_THREADS = 1
# As in the library's workers, freed arrays are kept for reuse, since fresh pages are slow to get.
test-notebooks smoke pytest: export MALLOC_MMAP_THRESHOLD_ = 33554432
test-notebooks smoke pytest: export MALLOC_TRIM_THRESHOLD_ = 268435456

# Nobody sees a cell's value here, and nbdev would draw each figure four times to show it.
test-notebooks: install
	mkdir -p "$(SCRATCH)/ipython/profile_default"
	echo 'c.InteractiveShell.ast_node_interactivity = "none"' > "$(SCRATCH)/ipython/profile_default/ipython_config.py"
	IPYTHONDIR="$(SCRATCH)/ipython" $(BIN)/nbdev-test

smoke: install
	mkdir -p "$(SCRATCH)"
	$(BIN)/papermill nbs/tables.ipynb "$(SCRATCH)/smoke.ipynb" --no-progress-bar -p profile smoke -p output_dir "$(SCRATCH)/smoke"

pytest: smoke docs
	SIQA_SMOKE_RESULTS="$(SCRATCH)/smoke" SIQA_SITE="$(CURDIR)/build/site" \
	  $(BIN)/pytest --quiet --numprocesses auto --dist loadfile --no-loadscope-reorder
