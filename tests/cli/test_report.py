import pytest

from bamlearn.cli import main

BALLOTS = "# NUMBER ALTERNATIVES: 3\n30: 1,2,3\n10: 3,1,2\n"


@pytest.fixture
def run(capfd, tmp_path):
    def run(*arguments, page=tmp_path / "page.html"):
        status = main(["report", *map(str, arguments), "-o", str(page)])
        return status, "".join(capfd.readouterr()), page.read_text() if page.exists() else None

    return run


def test_a_file_becomes_a_page_whose_findings_are_printed(run, write):
    features = write("item,price\n1,5\n2,3\n3,1\n", "items.csv")
    flags = ("--attributes", 0, "--item-features", features, "--time-limit", "inf", "-v")
    status, said, page = run(write(BALLOTS, "club.soi"), *flags)
    assert status == 0 and "1 leads" in said and "fitting the consensus model" in said
    assert all(part in page for part in ("club.soi", "price +", 'id="accuracy"', 'id="exact"'))


def test_a_saved_model_is_reported_on_alone_or_with_its_file(run, write, tmp_path):
    ballots, model = write(BALLOTS, "club.soi"), tmp_path / "model.json"
    main(["fit", str(ballots), "-o", str(model)])
    assert "not given the preferences" in run(model)[2]
    page = run(ballots, "--model", model, "--time-limit", 0, "--title", "Our club")[2]
    assert 'id="reading"' in page and "Proven optimal" in page and "<h1>Our club" in page


def test_a_table_of_scores_becomes_a_scorecard(run, write):
    rows = "".join(f"{row // 8},{row % 2},{row % 3},{row % 2}\n" for row in range(48))
    table = write("query,wifi,size,score\n" + rows)
    status, said, page = run(table, "--score", "score", "--group", "query", "--time-limit", "inf")
    assert status == 0 and "The ranker rewards wifi" in said and "in 6 groups" in page


def test_bad_requests_are_refused_and_the_input_is_kept(run, write):
    ballots = write(BALLOTS, "club.soi")
    assert run(ballots, page=ballots)[::2] == (2, BALLOTS)
    for flags, message in [
        (("--group", "query"), "--group needs --score"),
        (("--score", "x", "--attributes", 2), "does not go with --attributes"),
        (("--time-limit", -1), "--time-limit"),
    ]:
        status, said, page = run(ballots, *flags)
        assert (status, page) == (2, None) and message in said
