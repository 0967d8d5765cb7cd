from busscope.dissect import Claim, Strength
from busscope.dissect.testing import batch_of, every, run
from busscope.engine import lookahead
from busscope.engine.core import Engine
from busscope.engine.plugins import Plugins
from busscope.options import Options
from tests.busscope.dissect.toy import toy


class NeedsCompanion(toy()):
    def claim(self, evidence):
        if evidence.get(0x7A1) or evidence.trusted:
            return [Claim(seen, Strength.LIKELY, "companion") for seen in evidence.unclaimed if seen.id >> 4 == 0x7A]
        return []


def protocols(story, *dissectors, **options):
    return [frame.protocol for frame in run(story, dissectors=dissectors, **options).frames]


def test_evidence_within_the_look_ahead_claims_from_the_first_frame():
    assert protocols([(0, "7A0#"), (1, "7A0#"), (4, "7A1#")], NeedsCompanion) == ["toy"] * 3


def test_evidence_an_hour_in_claims_from_there_on():
    story = [(0, "7A0#"), (60, "7A0#"), (3600, "7A1#"), (3601, "7A0#")]
    assert protocols(story, NeedsCompanion) == [None, None, "toy", "toy"]


def test_an_id_at_the_edge_of_a_round_gets_its_own_look_ahead():
    story = [(0, "123#"), (9.9, "7A0#"), (10.5, "123#"), (12, "7A1#")]
    assert protocols(story, NeedsCompanion) == [None, "toy", None, "toy"]


def test_evidence_counts_per_channel():
    assert protocols([(0, "7A0#", "a"), (1, "7A1#", "b")], NeedsCompanion) == [None, "toy"]


def test_naming_a_protocol_trusts_it_and_leaves_the_others_out():
    assert protocols([(0, "7A0#"), (1, "1FB0FFFF#")], NeedsCompanion, protocols=["toy"]) == ["toy", None]


def test_the_project_file_names_protocols_per_channel(tmp_path):
    (config := tmp_path / "p.toml").write_text('[channels.b]\nprotocols = ["toy"]\n')
    assert protocols([(0, "7A0#", "a"), (1, "7A0#", "b")], NeedsCompanion, config=config) == [None, "toy"]


def test_the_stronger_claim_wins_and_a_tie_stays_unclaimed():
    weak, rival = toy(name="weak", strength=Strength.POSSIBLE), toy(name="rival", ids=[0x7A1])
    assert protocols([(0, "7A0#"), (1, "7A1#")], toy(), weak, rival) == ["toy", None]


def test_a_live_bus_is_not_held_longer_than_the_look_ahead():
    engine = Engine(Plugins(Options()))
    assert list(engine.feed(batch_of(every(0.5, 0, 2, "123#00")))) == []
    assert sum(len(part.batch) for part in engine.advance(9 * 10**9)) == 0
    assert sum(len(part.batch) for part in engine.advance(11 * 10**9)) == 4


def test_ids_beyond_the_limit_are_kept_but_unclaimed():
    story = [(n / 1e6, f"{0x400000 + n:08X}#") for n in range(16_400)] + [(0.1, "1FB0FFFF#")]
    found = protocols(story, protocols=["ioc002"], cuts=0)
    assert (len(found), found[-1]) == (16_401, None)


def test_a_selection_follows_new_frames_and_claims_and_keeps_the_order_of_the_ids():
    def repeated(seen):
        return len(seen.samples) if len(seen.samples) > 1 and not seen.protocol else None

    answers = []

    class Selects(toy(ids=[0x7A2])):
        def claim(self, evidence):
            selected = [(seen.id, count) for seen, count in evidence.select(repeated).items()]
            assert selected == [(seen.id, repeated(seen)) for seen in evidence.ids.values() if repeated(seen)]
            answers.append(selected)
            return super().claim(evidence)

    story = [(0, "7A0#"), (0, "7A1#"), (0, "7A1#"), (0, "7A2#"), (0, "7A2#"), (20, "7A0#"), (20, "7A3#")]
    protocols(story, Selects, protocols=["toy"], cuts=0)
    assert (answers[0], answers[-1]) == ([(0x7A1, 2), (0x7A2, 2)], [(0x7A0, 2), (0x7A1, 2)])


def test_ever_new_ids_are_each_looked_at_a_limited_number_of_times(monkeypatch):
    monkeypatch.setattr(lookahead, "_SPARE_OFFERS", 0)
    looks = []

    class Counts(toy()):
        def claim(self, evidence):
            looks.extend(evidence.unclaimed)
            evidence.select(looks.append)
            return super().claim(evidence)

    story = [(100 * n, f"{0x100 + n:03X}#") for n in range(200)] + [(20_000, "7A0#")]
    assert protocols(story, Counts, protocols=["toy"], cuts=0)[-1] == "toy"
    assert len(looks) < 7 * len(story)
