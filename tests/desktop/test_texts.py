"""The parameter reference and the translations."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

from workbench import ROOT, save, start_qgis

from finescale.core.job.methods import ArealWeighting
from finescale.core.text import catalogue


def test_parameter_reference_is_current():
    made = runpy.run_path(str(ROOT / "scripts" / "parameter_reference.py"))["reference"]()
    assert (ROOT / "docs" / "parameters.md").read_text(encoding="utf-8") == made, "run `make docs`"


def test_extraction_keeps_translations_adds_new_texts_and_drops_old_ones(tmp_path):
    french = tmp_path / "fr.po"
    french.write_text(
        '# A note\nmsgid ""\nmsgstr ""\n\nmsgid "Zones"\nmsgstr "Les \\"zones\\""\n\nmsgid "Gone"\nmsgstr "Parti"\n'
    )
    subprocess.run([sys.executable, ROOT / "scripts" / "extract_strings.py", french], check=True)
    content = french.read_text(encoding="utf-8")
    assert content.startswith("# A note\n") and "Gone" not in content
    assert 'msgid "Zones"\nmsgstr "Les \\"zones\\""\n' in content and 'msgid "Load the example"\nmsgstr ""\n' in content


def test_portuguese_is_current_and_complete(tmp_path):
    shipped = (ROOT / "i18n" / "pt.po").read_text(encoding="utf-8")
    renewed = shutil.copy(ROOT / "i18n" / "pt.po", tmp_path)
    subprocess.run([sys.executable, ROOT / "scripts" / "extract_strings.py", renewed], check=True)
    assert Path(renewed).read_text(encoding="utf-8") == shipped, "run `make translations`"
    assert "model-translated" in shipped.partition("\n\n")[0].lower()
    translations = catalogue("pt_BR")
    assert len(translations) == shipped.count("\n#: "), "some texts have no translation"
    for english, portuguese in translations.items():
        assert set(re.findall("{.*?}", portuguese)) == set(re.findall("{.*?}", english)), english


def test_qgis_language_reaches_labels_and_the_engine(zones, tmp_path):
    profile = tmp_path / "profiles" / "default"
    plugin = profile / "python" / "plugins" / "finescale"
    subprocess.run([sys.executable, ROOT / "scripts" / "package.py", tmp_path], check=True)
    shutil.unpack_archive(next(tmp_path.glob("*.zip")), plugin.parent)
    (plugin / "i18n").mkdir(exist_ok=True)
    label = ArealWeighting.options()[0].label
    (plugin / "i18n" / "fr.po").write_text(
        f'msgid "{label}"\nmsgstr "Les zones"\n\nmsgid "Writing the map"\nmsgstr "Écriture"\n', encoding="utf-8"
    )
    (profile / "QGIS").mkdir()
    (profile / "QGIS" / "QGIS3.ini").write_text(
        "[PythonPlugins]\nfinescale=true\n[locale]\noverrideFlag=true\nuserLocale=fr_FR\n"
    )
    options = [f"--INPUT={save(zones, tmp_path / 'z.gpkg').source()}", "--FIELD=people", f"--OUTPUT={tmp_path}/map.tif"]
    assert "Les zones" in start_qgis(tmp_path, "process", "help", "finescale:arealweighting").communicate()[0]
    assert "Écriture" in start_qgis(tmp_path, "process", "run", "finescale:arealweighting", *options).communicate()[0]
