"""lark's parser as the front ends use it, and its stored tables."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import lark
import pytest

from symopt.errors import ModelError, Source
from symopt.language import parse_tables
from symopt.language.ampl import parse_ampl
from symopt.language.ampl import parser as ampl_parser
from symopt.language.lalr import END_OF_TEXT, Automaton, Grammar
from symopt.language.opt import parser as opt_parser
from symopt.language.opt.parser import parse_model
from symopt.language.parse_tables import checksum, derived_parser, grammar_path, lark_parser, store, stored_parser
from tests.language.grammar_support import outline

AMPL = """set S := 1..3; param c {i in S} default 2*i; var x {S} >= 0, := 1;
minimize f: sum {i in S: i > 1} (if c[i] < 5 then x[i]^2 else -x[i - 1]); let x[1] := 3;"""
TEXTS = [
    ("opt.lark", path.read_text("utf-8")) for path in sorted((Path(__file__).parents[2] / "problems").glob("*.opt"))
]
TEXTS.append(("ampl.lark", AMPL))
GRAMMARS = ["opt.lark", "ampl.lark"]
PLAIN = lark.Transformer()


class Count(lark.Transformer):
    def start(self, children):
        return len(children)


def read(grammar, text):
    return parse_model(Source(text)) if grammar == "opt.lark" else parse_ampl(Source(text), None)


def stored_json(path):
    return json.loads(path.with_suffix(".json").read_text())


@pytest.fixture
def yes(tmp_path):
    """A grammar with stored tables."""
    path = tmp_path / "answer.lark"
    path.write_text('start: "yes"')
    store(path)
    return path


@pytest.fixture(scope="module")
def derived():
    return {grammar: derived_parser(grammar_path(grammar), PLAIN) for grammar in GRAMMARS}


@pytest.mark.parametrize("path", [grammar_path(name) for name in GRAMMARS], ids=GRAMMARS)
def test_the_stored_tables_are_those_of_the_grammar(path):
    stored = stored_json(path)
    assert stored["checksum"] == checksum(path), "run: python -m symopt.language.parse_tables"
    assert (stored_parser(path, PLAIN) is not None) == (stored["lark"] == lark.__version__)


@pytest.mark.parametrize("path", [grammar_path(name) for name in GRAMMARS], ids=GRAMMARS)
def test_the_stored_tables_hold_no_path(path):
    assert not re.search(r"\w[/\\]+\w", path.with_suffix(".json").read_text())


def test_stored_tables_are_not_derived_again_and_take_the_transformer(yes, monkeypatch):
    monkeypatch.delattr(parse_tables, "derived_parser")
    assert lark_parser(yes, Count()).parse("yes") == 1


def test_a_changed_grammar_is_not_read_by_its_old_tables(yes):
    yes.write_text('start: "yes" | "no"')
    assert lark_parser(yes, PLAIN).parse("no").children == ["no"]


def test_the_tables_of_another_lark_are_not_loaded(yes, monkeypatch):
    monkeypatch.setattr(lark, "__version__", "99.0")
    assert stored_parser(yes, PLAIN) is None
    assert lark_parser(yes, Count()).parse("yes") == 1


@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda file: file.write_text("[]"),
        lambda file: file.write_bytes(file.read_bytes()[:200]),
        lambda file: file.write_text(json.dumps(stored_json(file) | {"saved": {}})),
    ],
    ids=["missing", "other JSON", "cut short", "refused by lark"],
)
def test_tables_that_do_not_load_are_derived_and_nothing_is_written(yes, damage):
    damage(yes.with_suffix(".json"))
    before = {file: file.read_bytes() for file in yes.parent.iterdir()}
    assert lark_parser(yes, Count()).parse("yes") == 1
    assert {file: file.read_bytes() for file in yes.parent.iterdir()} == before


class Trees:
    """A builder of lark's own trees."""

    def __init__(self, rules):
        self._rules = rules

    def __dir__(self):
        return self._rules

    def __getattr__(self, rule):
        if rule.startswith("_"):
            raise AttributeError(rule)
        return lambda children: lark.Tree(rule, children)


def leaves_as_text(tree):
    if isinstance(tree, lark.Tree):
        return (str(tree.data), *map(leaves_as_text, tree.children))
    return tree.type, str(tree) if isinstance(tree, lark.Token) else tree.text


@pytest.mark.parametrize(("grammar", "text"), TEXTS, ids=lambda text: text[:12])
def test_the_automaton_expects_and_builds_what_a_plain_lark_parser_does(grammar, text, derived, monkeypatch):
    parses, feed = {}, Automaton.feed
    with monkeypatch.context() as patch:
        patch.setattr(
            Automaton, "feed", lambda self, token: parses.setdefault(self, []).append(token) or feed(self, token)
        )
        read(grammar, text)
    table = Grammar(grammar, Trees(set(re.findall(r"[a-z_]+", grammar_path(grammar).read_text("utf-8")))))
    assert parses
    for *tokens, end in parses.values():
        ours, theirs = Automaton(table), derived[grammar].parse_interactive()
        for token in tokens:
            assert all(map(ours.takes, theirs.choices()))
            ours.feed(token)
            theirs.feed_token(lark.Token(token.type, token.text))
        assert end.type == END_OF_TEXT
        assert leaves_as_text(ours.feed(end)) == leaves_as_text(theirs.feed_token(lark.Token(END_OF_TEXT, "")))


@pytest.mark.parametrize("word", ["else", "let", "default", "union", "while", "data", "param", "by"])
def test_ampl_keywords_are_names_where_the_tables_allow_both(word):
    total, _, objective = ampl_parser.parse(Source(f"c: sum {{i in S}} {word}[i] >= 0; var x; minimize {word}: x;"))
    assert total.attributes[0].value.operands[0].body.name == objective.name == word


def test_else_is_a_name_unless_an_if_is_open():
    assert ampl_parser.parse(Source("var x; else: x >= 0;"))[1].name == "else"
    assert len(ampl_parser.parse(Source("if 1 then let x := 1; else let x := 2;"))) == 1


def test_threads_load_and_share_the_parsers():
    def outcome(case):
        try:
            return outline(read(*case))
        except ModelError as error:
            return error.message

    cases = [*TEXTS, ("opt.lark", "minimize (x + * 2)"), ("ampl.lark", "var x; minimize f: x + ;")] * 4
    alone = list(map(outcome, cases))
    opt_parser._grammar.cache_clear()
    ampl_parser._grammar.cache_clear()
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(outcome, cases)) == alone
