"""Every name, argument, default, option, flag and JSON key that has been released is still so."""

import json

import pytest
import released_interface as interface
from released_runs import NEW_DEFAULTS, PACKAGES, RELEASES

from dfo_shared import Status

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def split(words):
    """The parameters that can be given by position, and the others."""
    star = words.index("*") if "*" in words else len(words)
    return words[:star], words[star + 1 :]


def test_each_name_takes_its_arguments_in_their_order_with_their_defaults(release):
    for name, words in recorded(release, "names").items():
        changed = NEW_DEFAULTS.get((release.name, name.removesuffix(":Options")), {})
        renewed = {f"{key}={old}": f"{key}={new}" for key, (old, new) in changed.items()}
        words, now = [renewed.get(word, word) for word in words], interface.parameters(name)
        positional, _ = split(words)
        assert now[: len(positional)] == positional, name
        assert set(words) - {"*"} <= set(now), name
        added = set(now) - set(words)
        assert all("=" in word or word.startswith("*") for word in added), name


def test_each_exported_name_is_still_exported(release):
    assert set(recorded(release, "names")) <= set(interface.public_names())


def test_statuses_keep_their_numbers(release):
    assert recorded(release, "statuses").items() <= {s.name: s.value for s in Status}.items()


@pytest.mark.parametrize("package", PACKAGES)
def test_the_paper_mode_keeps_its_settings(release, package):
    before, now = recorded(release, "paper-options")[package], interface.paper_options(package)
    fields = interface.find(f"{package}:Options").__dataclass_fields__
    for name in NEW_DEFAULTS.get((release.name, package), {}):
        assert fields[name].metadata["only"] == "default"
        del before[name]
    assert {name: now[name] for name in before} == before


@pytest.mark.parametrize("package", PACKAGES)
def test_each_flag_takes_as_many_words_as_it_did(release, package):
    before, now = recorded(release, "flags")[package], interface.flags(package)
    assert "--max-evals" in before
    assert set(before) <= set(now)
    for flag, (least, most) in before.items():
        assert now[flag][0] <= least <= most <= now[flag][1], flag


@pytest.mark.parametrize("package", interface.COMMANDS)
def test_the_command_resumes_its_journal_and_prints_every_json_key(
    release, package, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    journal = (release / f"{package}-command.jsonl").read_text()
    (tmp_path / "run.jsonl").write_text(journal)
    (tmp_path / "model.py").write_text(interface.MODEL)
    words = [*interface.COMMANDS[package].split(), "--journal", "run.jsonl"]
    printed = interface.command(package, *words)
    assert recorded(release, "json-keys")[package].items() <= interface.json_types(printed).items()
    paid = [line["x"] for line in map(json.loads, journal.splitlines()) if "x" in line]
    assert sorted(json.loads(printed)["history"]["points"]) == sorted(paid)
