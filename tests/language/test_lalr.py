"""Our automaton reads lark's parse table, which is not public. It must do just what lark's public parser does."""

import json
from pathlib import Path

import lark
import pytest

from symopt.errors import Source
from symopt.language.ampl import parse_ampl
from symopt.language.lalr import END_OF_TEXT, Automaton, Grammar
from symopt.language.opt.parser import parse_model
from symopt.language.parse_tables import derived_table, grammar_path, lark_parser, parse_table

AMPL = """set S := 1..3; param c {i in S} default 2*i; var x {S} >= 0, := 1;
minimize f: sum {i in S: i > 1} (if c[i] < 5 then x[i]^2 else -x[i - 1]); let x[1] := 3;"""
TEXTS = [
    ("opt.lark", path.read_text("utf-8")) for path in sorted((Path(__file__).parents[2] / "problems").glob("*.opt"))
]


class Trees:
    def __getattr__(self, rule):
        return lambda children: lark.Tree(rule, children)


@pytest.mark.parametrize("grammar", ["opt.lark", "ampl.lark"])
def test_the_stored_table_is_the_one_that_lark_derives(grammar):
    path = grammar_path(grammar)
    stored = json.loads(path.with_suffix(".json").read_text())
    assert stored == derived_table(path.read_text("utf-8")), "run: python -m symopt.language.parse_tables"


def test_a_changed_grammar_is_not_read_by_its_old_table(tmp_path):
    (tmp_path / "opt.json").write_bytes(grammar_path("opt.json").read_bytes())
    (tmp_path / "opt.lark").write_text('start: "yes" | "no"')
    assert set(parse_table(tmp_path / "opt.lark")["terminals"]) == {"yes", "no"}


@pytest.mark.parametrize(("grammar", "text"), [*TEXTS, ("ampl.lark", AMPL)], ids=lambda text: text[:12])
def test_both_parsers_expect_the_same_tokens_and_build_the_same_tree(grammar, text, monkeypatch):
    parses, feed = {}, Automaton.feed
    with monkeypatch.context() as patch:
        patch.setattr(
            Automaton, "feed", lambda self, token: parses.setdefault(self, []).append(token) or feed(self, token)
        )
        parse_model(Source(text)) if grammar == "opt.lark" else parse_ampl(Source(text), None)
    table, public = Grammar(grammar, Trees()), lark_parser(grammar_path(grammar).read_text("utf-8"))
    assert parses
    for tokens in parses.values():
        ours, theirs = Automaton(table), public.parse_interactive()
        *tokens, end = (lark.Token(token.type, token.text) for token in tokens)
        for token in tokens:
            assert all(map(ours.takes, theirs.choices()))
            ours.feed(token)
            theirs.feed_token(token)
        assert end.type == END_OF_TEXT and ours.finish(end) == theirs.feed_token(end)
