"""Whatever a user reads has one word for each thing: the one in docs/glossary.md."""

import ast
import re
from pathlib import Path

import pytest

import skdsi
from skdsi._commands.parser import COMMANDS
from skdsi.cli import main

ROOT = Path(__file__).parents[1]
# Words such as "range" and "noise" have proper uses too, so a pattern cannot judge them.
INSTEAD = {
    r"members?|reali[sz]ations?": "run",
    # With an object it is the verb, as in "reading the files".
    r"(?!(?-i:Reading) [\w~])reading(?!\s+(the|an?|its?|them|your|files|from)\b)": "observation",
    r"readings|measurements?": "observation",
    r"(?<!Darcy's )(?<!power )laws?": "constraint",
    r"rehears\w+": "calibration check",
    r"h[eo]ld(s|ing)?\s+level": "carrying the last observations forward",
    r"lost\s+backtests?": "did worse in the backtest",
    r"independent\s+facts?": "degrees of freedom for signal",
    r"(the|its|\w+'s)\s+miss": "forecast error",
}
# Code, the targets of links, quoted headings of files, and names such as realization-0.
NOT_PROSE = (
    r"```.*?```|``.+?``|`[^`]+`|\]\([^)]*\)|\"\w+\"|[\w-]+([_/=,.][\w*-]+)+|--[\w-]+|\w+-[\dN*]\b"
    r"|\w+-\*|\{\w+\}"
)
# Strings that users do not read: words to match in their files, and a class's name in old models.
NOT_READ = r"realname|no measurement|^Laws$"
# The one place for another program's word is the sentence that says so.
OTHERS_WORD = r"(ERT|PEST\+\+|FMU)[^.]*\bcalls?\b[^.]*"
EXAMPLE = r"(?m:^ *(>>>|\.\.\.) .*(\n *\S.*)*)"
PARAMETER = r"(?m:^ *[\w, ]+ : )"
MARKUP = r"\{#.*?#\}|<!--.*?-->|</?\w[^>]*>"


def blank(pattern, text):
    """Put a mark in place of each match, and keep the lines where they are."""
    return re.sub(pattern, lambda found: "~" + "\n" * found[0].count("\n"), text, flags=re.S)


def faults(text, first_line=1):
    prose = blank(OTHERS_WORD, blank(NOT_PROSE, text))
    return sorted(
        (first_line + prose.count("\n", 0, found.start()), " ".join(found[0].split()), better)
        for banned, better in INSTEAD.items()
        for found in re.finditer(rf"\b({banned})\b", prose, flags=re.I)
    )


def is_prose(literal):
    """A lone word in lower case is a key or a column, and a backslash marks a pattern."""
    return bool(re.search(r"\s|^[A-Z][a-z]+$", literal)) and not re.search(r"\\|\(\?", literal)


def sentences(node):
    """The line and text of the strings under `node`, apart from docstrings and annotations."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "counted":
        yield node.lineno, str(getattr(node.args[-1], "value", ""))
    children = ast.iter_child_nodes(node)
    if isinstance(node, ast.JoinedStr):
        parts = [each.value if isinstance(each, ast.Constant) else "~" for each in node.values]
        children = (each for each in node.values if not isinstance(each, ast.Constant))
    else:
        parts = [node.value] if isinstance(getattr(node, "value", None), str) else []
    if is_prose(text := "".join(parts)) and not re.search(NOT_READ, text):
        yield node.lineno, text
    annotations = [getattr(node, name, None) for name in ("annotation", "returns")]
    for child in children:
        if child not in annotations:
            yield from sentences(child)


def docstrings(node, public):
    """Those of the definitions named in `public`, and of their public methods."""
    for each in node.body:
        if isinstance(each, ast.ClassDef | ast.FunctionDef) and public(each.name):
            if text := ast.get_docstring(each, clean=False):
                without_examples = re.sub(EXAMPLE, lambda m: "\n" * m[0].count("\n"), text)
                yield each.body[0].lineno, blank(PARAMETER, without_examples)
            if isinstance(each, ast.ClassDef):
                yield from docstrings(each, lambda name: not name.startswith("_"))


def in_python(source, public=()):
    tree = ast.parse(source)
    texts = [*sentences(tree), *docstrings(tree, lambda name: name in public)]
    return sorted(fault for line, text in texts for fault in faults(text, line))


def quoted(code):
    """The same lines, with nothing but the prose in the strings of JavaScript or Jinja."""

    def kept(found):
        literal = found[0][1:-1] if found[0][0] in "\"'`" else ""
        if is_prose(literal):
            return f"; {blank(r'[$][{].*?[}]', literal)};"
        return "\n" * found[0].count("\n")

    return re.sub(r"//[^\n]*|/\*.*?\*/|\"[^\"]*\"|'[^'\n]*'|`[^`]*`|.", kept, code, flags=re.S)


def in_template(source):
    text = re.sub(r"\{[{%].*?[%}]\}", lambda m: f"~{quoted(m[0])} ", source, flags=re.S)
    labels = re.finditer(r'(?:aria-label|placeholder|title|alt)="([^"]*)"', text)
    found = [f for m in labels for f in faults(m[1], text.count("\n", 0, m.start()) + 1)]
    return sorted(found + faults(blank(MARKUP, text)))


def in_script(source):
    return faults(quoted(source))


def public_names():
    """The names in the API reference, and the classes that those inherit methods from."""
    listed = re.findall(r"(?m)^   (\w+)$", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
    classes = [each for name in listed if isinstance(each := getattr(skdsi, name, None), type)]
    return {*listed, *(base.__name__ for each in classes for base in each.__mro__)}


def assert_plain(found):
    lines = [
        f'{where}:{line}: "{word}" (say: {better})'
        for where, each in found.items()
        for line, word, better in each
    ]
    if lines:
        pytest.fail("\n".join(lines), pytrace=False)


def in_files(pattern, check):
    paths = [path for path in sorted(ROOT.glob(pattern)) if path.name != "glossary.md"]
    assert paths
    return {path.relative_to(ROOT): check(path.read_text(encoding="utf-8")) for path in paths}


def test_messages_and_public_docstrings():
    public = public_names()
    assert {"Posterior", "read_observations", "Sampler"} <= public
    assert_plain(in_files("skdsi/**/*.py", lambda source: in_python(source, public)))


def test_the_report():
    assert_plain(in_files("skdsi/**/*.html", in_template) | in_files("skdsi/**/*.js", in_script))


def test_the_manual():
    assert_plain(in_files("README.md", faults) | in_files("docs/*.md", faults))


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help(command, capsys):
    assert main([*command.split(), "--help"]) == 0
    text = capsys.readouterr().out
    assert "usage" in text
    assert_plain({f"skdsi {command} --help": faults(text)})


@pytest.mark.parametrize(
    ("check", "text", "word"),
    [
        (faults, "The `member` column.\nEach Member is a row.", "Member"),
        (faults, "Reading the file [here](measurements.md)\ngives one reading.", "reading"),
        (faults, "ERT calls a run a realization.\nIt beat holding\nlevel.", "holding level"),
        (faults, "```text\nlaws``` Darcy's law, in realization-0, and the laws.", "laws"),
        (in_python, 'table["member"]\nfail(f"{members} has no {kind} readings.")', "readings"),
        (in_python, '"""Private members."""\ncounted(3, "member")', "member"),
        (in_template, "{# members #}{{ x.members }}\n<p>{{ n }} measurements</p>", "measurements"),
        (in_template, '<p class="a reading">\n{{ table("Members", rows["member"]) }}', "Members"),
        (in_template, '<input\n placeholder="Find a member">', "member"),
        (in_script, "// Its members\nshow(`${members} rehearsals`, readings);", "rehearsals"),
        (lambda text: in_python(text, {"fit"}), 'def fit():\n    "Cut the miss."', "the miss"),
    ],
)
def test_a_banned_word_is_found_in_prose_and_not_in_code(check, text, word):
    assert [fault[:2] for fault in check(text)] == [(2, word)]
