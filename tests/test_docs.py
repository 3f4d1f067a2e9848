import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile
from oracle import system
from PIL import Image
from skimage import data

import tkgk
from tkgk._apps.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    A, B = system()
    scipy.io.savemat("system.mat", {"A": A, "B": B})
    Image.fromarray(data.astronaut()[:64, :64]).save("photo.jpg")
    tifffile.imwrite("stack.tif", data.camera()[:64].reshape(8, 64, 64), photometric="minisblack")
    np.save("psf.npy", np.ones((3, 3)))
    text, scope = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, scope)
    for command in re.findall(r"^tkgk ((?:solve|deblur|info)\b.*)$", text, re.MULTILINE):
        assert main(shlex.split(command, comments=True)) == 0
    for link in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / link).exists()


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_the_example_scripts(script, tmp_path):
    subprocess.run([sys.executable, script], check=True, cwd=tmp_path)


@pytest.mark.parametrize(
    "module", [tkgk, tkgk.analysis, tkgk.distributed, tkgk.problems, tkgk.reference]
)
def test_public_names_document_their_parameters(module):
    for value in (getattr(module, name) for name in module.__all__):
        assert value.__doc__
        for name in inspect.signature(value).parameters if inspect.isfunction(value) else ():
            heading = rf"^(\w+, )*\**{name}(, \w+)*( :|$)"
            assert re.search(heading, inspect.getdoc(value), re.MULTILINE), (value, name)
