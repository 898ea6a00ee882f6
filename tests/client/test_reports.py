"""Several questions, points and explanations, in the terminal and the notebook."""

from rarecast._cli import display
from rarecast_spec.display.tables import tables_of
from rarecast_spec.display.wording import headline, rows
from tests.reports import answer, parts, point, result, risk_report, sensitivity


def tables(shown):
    """By title, each as its line of heads and then its rows."""
    return {t.title: [[column.head for column in t.columns], *t.rows] for t in tables_of(shown)}


def test_each_question_has_a_row_and_its_points_a_heading():
    shown = tables(risk_report())
    assert shown["The questions"][1][:2] == ["var", "5 levels"]
    assert shown["The questions"][3] == [
        *("bust", "2.980e-07", "1 in 3.4 million", "1%", "2.920e-07 to 3.040e-07"),
        *("4.992", "few_hits"),
    ]
    assert "adaptive_importance" in tables_of(risk_report(), details=True)[0].rows[2]
    heads, *_, last = shown["var: by level"]
    assert (heads[0], last) == ("level", ["0.999999999999", "not reached", ""])
    assert headline(risk_report()) == "4 answers, the worst +/- 1%"


def test_parts_go_by_size_whatever_their_sign_and_the_rest_are_summed():
    shown = tables(risk_report())
    _, first, *_, rest = shown["tvar: contributions"]
    assert (first[0], first[-1], rest) == ("hedge", "-55.0%", ["the other 10", "55", "", "27.5%"])
    assert [row[0] for row in shown["bust: sensitivities"][1:]] == [
        *("strength.mean", "load.sd", "shift")
    ]
    design_point = shown["bust: design point 1, at distance 4.99, with 80% of the probability"]
    assert design_point[1] == ["X[1]", "-1.5", "60.0%"]


def test_a_plain_estimate_gains_only_its_reliability_index():
    plain = result(0.5, reliability_index=0.0)
    assert (dict(rows(plain))["reliability index"], tables(plain)) == ("0", {})


def test_an_answer_of_zero_has_no_shares_and_no_elasticities():
    zero = result(0.0, contributions=parts(("a", 1), ("a", -1)))
    zero = zero.model_copy(update={"sensitivities": [sensitivity("p", 3, None)]})
    assert [lines[0] for lines in tables(zero).values()] == [
        ["part", "estimate", "95% interval"],
        ["parameter", "derivative", "95% interval"],
    ]
    (bars,) = (axes for axes in zero.plot().axes if axes.get_title() == "Contributions")
    assert [tick.get_text() for tick in bars.get_yticklabels()] == ["a", "a"]


def test_names_stay_text_and_numbers_stay_whole(capsys):
    display.print_result(risk_report(), None)
    printed, page = capsys.readouterr().out, risk_report()._repr_html_()
    assert ("\x1b" in printed, printed.count("=<b>$\\bad{$</b>")) == (False, 4)
    assert "2.920e-07 to 3.040e-07        4.992  few_hits\n" in printed
    assert ("<b>" in page, page.count("=&lt;b&gt;"), "the other 10" in page) == (False, 4, True)


def test_what_a_long_report_leaves_out_is_counted():
    points = [point(n, n, contributions=parts(("a", n))) for n in range(2, 42)]
    one = answer(points=points, points_at="return_period")
    *shown, remark = tables_of(result(estimates={f"q{n}": one for n in range(50)}))
    assert shown[1].title == "q0: by return period (20 of 40 points)"
    assert (shown[1].rows[0][0], shown[1].rows[-1][0]) == ("2", "41")
    assert f"{1 + 50 * 41 - len(shown):,} more tables" in remark.title
    assert sum("by return period" in table.title for table in shown) == 50
