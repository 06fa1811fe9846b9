ENGINE := .venv/bin
QGIS := .venv-qgis/bin
IN_PARALLEL := --numprocesses 2 --dist loadfile
export QT_QPA_PLATFORM := offscreen

.PHONY: setup demo test lint test-engine test-qgis test-latest test-windows package docs site gallery screenshots translations

setup:
	@scripts/setup.sh engine cnn cluster test docs qgis

demo:
	@scripts/setup.sh engine
	@scripts/demo.sh

test: lint site test-engine test-qgis

lint: setup
	$(ENGINE)/ruff check .
	scripts/check-types.sh

test-engine: setup
	OMP_WAIT_POLICY=PASSIVE $(ENGINE)/pytest tests/engine $(IN_PARALLEL)

test-qgis: setup
	$(QGIS)/pytest tests/desktop $(IN_PARALLEL)

test-latest:
	scripts/test-latest.sh $(IN_PARALLEL)

# ARGS goes to pytest, as in ARGS="tests/windows -k cancel".
test-windows:
	scripts/test-windows.sh $(ARGS)

# The QGIS plugin repository also wants EMAIL=... and REPOSITORY=..., which only the publisher knows.
package:
	python3 scripts/package.py dist --email "$(EMAIL)" --repository "$(REPOSITORY)"

docs:
	@scripts/setup.sh engine qgis
	$(ENGINE)/python scripts/python_stub.py
	$(QGIS)/python scripts/parameter_reference.py docs/parameters.md

# Fails on a broken link or anchor, and on a page that mkdocs.yml leaves out.
site:
	@scripts/setup.sh docs
	$(ENGINE)/mkdocs build --strict

gallery:
	@scripts/setup.sh engine
	$(ENGINE)/python scripts/gallery.py

screenshots:
	@scripts/setup.sh engine qgis
	QT_QPA_PLATFORM=xcb xvfb-run -a -s "-screen 0 1600x1000x24" scripts/qgis.sh desktop --code scripts/screenshots.py

translations:
	python3 scripts/extract_strings.py i18n/pt.po
