"""Each figure of an explanation, on scripted rounds whose answers follow from the frame data.

The fighters start 4 apart, and a step of walking covers 2.2 * 4 / 60. N_ATTACK reaches a standing
opponent from 2.55, so after ten steps.
"""

import jax
import numpy as np
import pytest
from helpers import play, situation
from numpy.testing import assert_array_equal
from pytest import approx

import footsies_jax as fj
from footsies_jax import Move
from footsies_jax.evaluation.behaviour.figures import figures
from footsies_jax.evaluation.behaviour.findings import findings
from footsies_jax.evaluation.behaviour.timeline import Timeline
from footsies_jax.evaluation.reactions import reach
from footsies_jax.replays.replay import Player
from footsies_jax.view import Replay

STEP = 2.2 * 4 / 60
ENV = fj.make(max_t=100)
KEYS = ".<>A{}"  # the actions, in order: braces are the button with back and with forward
COMBO = "A.A"
CHARGE = "}" * 15  # a B_ATTACK, and then 39 frames of walking, to 2.57 away
KICK_AND_RETURN = "A" + "." * 8 + ">>>"
BLOCKED_SPECIAL = ">" * 11 + COMBO  # the defender is free in step 27, and the attacker in step 29
BREAKS_GUARD = ">" * 34 + KICK_AND_RETURN * 3  # with the next kick
KICKS = "kick, then flying special"


def scripted(p1, p2, env=ENV):
    actions = [[KEYS.index(key) for key in keys.ljust(100, ".")] for keys in (p1, p2)]
    return Replay.from_actions(env, np.transpose(actions))


def figures_of(*replays, seat=0):
    return figures(Timeline.joined([Timeline.of_replay(replay, seat) for replay in replays]))


def sentences(found):
    return [finding.sentence for finding in findings(found)]


def tally(skill):
    return skill["taken"], skill["chances"]


@pytest.mark.parametrize("winner", [0, 1])
@pytest.mark.parametrize(
    ("wins", "loses", "situation", "moves", "caught_in"),
    [
        (">" * 10 + COMBO, "", "standing still", KICKS, "standing"),
        (">" * 12 + "}.A", "", "standing still", "punch, then flying special", "standing"),
        (">" * 10 + COMBO, "." * 10 + ">", "walking forward", KICKS, "walking forward"),
        (CHARGE, "", "standing still", "flying special", "standing"),
        ("}" * 19 + ">", "", "standing still", "uppercut special", "standing"),
        # A hit that was not followed up is no part of the ending.
        (">" * 10 + "A" * 20, "", "standing still", "flying special", "standing"),
        (">" * 9 + "..." + COMBO, "." * 9 + "A", "missed attack", KICKS, "kick"),
        # The loser's kick begins on the very frame of the hit, and so is never seen.
        (">" * 10 + COMBO, "." * 11 + "A", "standing still", KICKS, "standing"),
        (">" * 11 + COMBO, "." * 11 + "<A", "dropped block", KICKS, "blocking"),
        (">" * 11 + COMBO, "." * 11 + "<", "dropped block", KICKS, "blocking"),
        (">" * 11 + COMBO, "." * 10 + "<>", "dropped block", KICKS, "walking back"),
        (">" * 11 + COMBO, "." * 9 + "<", "standing still", KICKS, "standing"),
        (CHARGE, "A" * 17, "interrupted attack", "flying special", "flying special"),
        ("." * 11 + "<" * 17 + COMBO, BLOCKED_SPECIAL, "blocked attack", KICKS, "flying special"),
        (BREAKS_GUARD + COMBO, "<" * 100, "broken guard", "flying special", "broken guard"),
        # The kick lands just after the guard has recovered.
        (
            BREAKS_GUARD + "A" + "." * 12 + ">>>" + COMBO,
            "<" * 76,
            "broken guard",
            KICKS,
            "broken guard",
        ),
    ],
)
def test_how_a_round_ends(winner, wins, loses, situation, moves, caught_in):
    replay = scripted(*(wins, loses)[:: 1 - 2 * winner])
    for seat, result in ((winner, "win"), (1 - winner, "loss")):
        (kind,) = figures_of(replay, seat=seat)["endings"]
        assert (kind["result"], kind["situation"], kind["share"]) == (result, situation, 1)
        assert (kind["moves"], kind["caught_in"]) == ({moves: 1}, {caught_in: 1})
        assert kind["cornered"] == (situation == "broken guard")


def test_shares_distances_and_the_typical_round():
    confirms = [scripted(">" * steps + COMBO, "") for steps in (10, 13, 11)]
    found = figures_of(*confirms, scripted("", ""), scripted("A" * 15, CHARGE))
    kinds = {kind["situation"]: kind for kind in found["endings"]}
    assert {name: kind["share"] for name, kind in kinds.items()} == {
        "standing still": 0.6,
        "timeout": 0.2,
        "double knockout": 0.2,
    }
    assert found["results"] == {"win": 3, "tie": 2, "loss": 0}
    assert kinds["standing still"]["distance"] == approx(4 - 11 * STEP, abs=0.005)
    # The delay, the walk, the frame on which the kick begins, and its startup.
    assert kinds["standing still"]["example"] == {"round": 2, "frame": 8 + 44 + 5, "seat": 0}


def test_confirms_are_told_from_drops_and_from_cancels_on_block():
    guard = "." * 11 + "<" * 80
    hits = [scripted(">" * 10 + keys, "") for keys in (COMBO, "A", "A", "A...A")]
    blocked = [scripted(">" * 11 + keys, guard) for keys in (COMBO, "A", "A", "A")]
    trade = scripted(">" * 10 + "A", "." * 10 + "A")
    found = figures_of(*hits, *blocked, trade, scripted(COMBO, ""))
    assert tally(found["skills"]["confirm"]) == (2, 4)
    assert found["skills"]["confirm"]["rounds_missed_and_not_won"] == 2
    assert found["skills"]["confirm"]["example"] == {"round": 1, "frame": 8 + 40 + 5, "seat": 0}
    assert found["habits"]["cancels_on_block"] == 0.25
    assert found["habits"]["charged_specials_per_round"] == 0


@pytest.mark.parametrize("seat", [0, 1])
@pytest.mark.parametrize(
    ("steps", "reply", "expected", "reaction"),
    [
        # Seen after 4 frames and delayed by 8, B_ATTACK meets the leg on its last frame out: 3.2.
        (6, "...}", (1, 1), 12),
        (6, "...A", (0, 1), None),
        (6, "", (0, 1), None),
        (5, "", (0, 0), None),
        (6, ".A", (0, 0), None),  # pressed before it could have seen the kick: a guess
        (10, "", (0, 0), None),  # a hit is no whiff
    ],
)
def test_a_whiff_is_a_chance_only_if_a_reaction_can_reach_it(
    seat, steps, reply, expected, reaction
):
    players = (">" * steps + reply, "." * steps + "A")
    found = figures_of(scripted(*players[:: 1 - 2 * seat]), seat=seat)
    assert tally(found["skills"]["whiff_punish"]) == expected
    assert found["habits"]["reaction_frames"] == reaction


def test_a_whiff_can_be_walked_up_to_and_a_slow_punish_is_timed():
    # N_SPECIAL lunges 1.17 from 4, and so ends 0.28 beyond the kick: two steps.
    found = figures_of(*(scripted(keys, "A" * 15) for keys in ("", "." * 21 + ">>>A")))
    assert tally(found["skills"]["whiff_punish"]) == (1, 2)
    assert found["habits"]["reaction_frames"] == 4 * (24 - 15)


@pytest.mark.slow
def test_a_longer_delay_takes_the_chance_away():
    replay = scripted(">" * 6, "." * 6 + "A", ENV.replace(action_delay=12))
    assert tally(figures_of(replay)["skills"]["whiff_punish"]) == (0, 0)


@pytest.mark.parametrize(
    ("attack", "reply", "expected"),
    [
        (BLOCKED_SPECIAL, "A", (1, 1)),
        (BLOCKED_SPECIAL, "", (0, 1)),
        (BLOCKED_SPECIAL, "..A", (0, 1)),  # it hits, but only after the recovery
        (">" * 11 + "A", "A", (0, 0)),  # a blocked kick is 3 frames behind, which no kick punishes
    ],
)
def test_punishes_on_block(attack, reply, expected):
    found = figures_of(scripted("." * 11 + "<" * 17 + reply, attack))
    assert tally(found["skills"]["block_punish"]) == expected


def test_a_person_is_read_frame_by_frame():
    # The agent's kick begins on frame 45, and the person's on frame 59, between two steps.
    held = np.array([2] * 39 + [0] * 19 + [3] + [0] * 400)
    agent = scripted("", "." * 9 + "A").players[1]
    found = figures_of(Replay(ENV.config.game, (Player("p", held, human=True), agent)))
    assert tally(found["skills"]["whiff_punish"]) == (1, 1)
    assert found["habits"]["reaction_frames"] == 14


def test_a_person_can_choose_before_the_delay_has_passed():
    players = Player("p", np.array([3] + [0] * 399), human=True), scripted("", "").players[1]
    assert sum(figures_of(Replay(ENV.config.game, players))["spacing"]["choices"]["N_ATTACK"]) == 1


def test_spacing_counts_each_choice_where_it_was_made():
    spacing = figures_of(scripted(">" * 9 + "A", ""))["spacing"]
    choices = {move: np.array(counts) for move, counts in spacing["choices"].items()}
    at = spacing["distances"].index(2.6)  # 2.68
    assert choices["N_ATTACK"].sum() == choices["N_ATTACK"][at] == 1
    assert choices["FORWARD"].sum() == 9 and not choices["FORWARD"][:at].any()
    assert choices["STAND"][at] == 100 - 2 - 9 - 22 / 4
    assert choices["STAND"].sum() == choices["STAND"][at]  # the delay's two steps are no choice
    assert spacing["median_distance"] == 2.68


@pytest.mark.parametrize(
    ("attack", "charge", "action"),
    [
        (Move.N_ATTACK, 0, 3),
        (Move.B_ATTACK, 0, 5),
        (Move.N_SPECIAL, 60, 0),
        (Move.B_SPECIAL, 60, 2),
    ],
)
def test_reach_is_where_the_game_stops_landing_the_attack(env, attack, charge, action):
    def lands(distance):
        state = situation(env, {"x": 2 - distance, "charge": charge}).holding(p1=action)
        return any(state.p2.guard < 3 or ts.done for state, ts in play(env, state, [0] * 4))

    assert lands(reach(attack) - 0.005) and not lands(reach(attack) + 0.005)


def test_charge_dashes_and_the_wall():
    def habits(keys, seat=0):
        return figures_of(scripted(keys, ""), seat=seat)["habits"]

    charged = habits("A" * 20)  # from far away: the button is down for 80 frames of 400
    assert (charged["charged_specials_per_round"], charged["attacks_per_round"]) == (1, 2)
    assert charged["time_charged"] == approx((80 - 58) / 400, abs=0.001)
    dashes = habits("<.<......" * 2 + ">.>")
    assert (dashes["back_dashes_per_round"], dashes["forward_dashes_per_round"]) == (2, 1)
    assert dashes["first_move"] == {"DASH_BACKWARD": 1}
    cornered = approx((400 - 8 - 1.3 / 0.03) / 400, abs=0.005)  # walking back from -2 to -3.3
    assert habits("<" * 100)["time_cornered"] == cornered
    assert habits("<" * 100, seat=1)["time_cornering"] == cornered


def test_an_opening_is_as_predictable_as_two_rounds_are_alike():
    def predictability(*openings):
        found = figures_of(*(scripted(keys, "") for keys in openings))
        return found["habits"]["opening_predictability"]

    assert predictability("<>" * 8, "<>" * 8) == 1
    assert predictability(*(key * 15 for key in KEYS)) == 0
    assert predictability("<" * 5, ">" * 5) == approx(10 / 15)
    assert predictability("") is None


def test_findings_are_ranked_by_the_rounds_that_they_cost():
    punished = scripted(BLOCKED_SPECIAL, "." * 11 + "<" * 17 + COMBO)
    dropped, raw = scripted(">" * 10 + "A", ""), scripted("", CHARGE)
    assert sentences(figures_of(*[punished] * 6, dropped, *[raw] * 3)) == [
        "It loses 6 of 10 rounds to a hit after it has an attack blocked, "
        "most often the flying special.",
        "It loses 3 of 10 rounds to a hit while it stands still.",
        "Time runs out in 1 of 10 rounds, typically at a distance of 2.9.",  # 0.4 of recoil
    ]
    assert sentences(figures_of(raw, seat=1)) == [
        "It wins 1 of 1 rounds with a hit while its opponent stands still."
    ]


def test_a_weak_seat_is_named_only_with_enough_rounds_in_each():
    replay = scripted(CHARGE, "")

    def found(*seats):
        return figures(Timeline.joined([Timeline.of_replay(replay, n) for n in seats]))

    _, sentence, example = findings(found(*[0, 1] * 10))[1]
    assert sentence == "Its side matters: it wins 0 of 10 on the right, but 10 of 10 on the left."
    assert example["seat"] == 1
    assert "side" not in " ".join(sentences(found(*[0] * 19, 1)))


def test_trajectories_are_whole_games():
    random, key = fj.agents.load("random"), jax.random.key(0)
    games = fj.evaluation.trajectories(ENV, random, random, key, 12)
    match = fj.evaluation.play(ENV, random, random, key, 12, record=12)
    assert_array_equal(games.mask.sum(axis=1), match.length)
    assert_array_equal(games.rewards.sum(axis=1)[np.arange(12), games.seat], match.returns)
    assert not games.actions[~games.mask].any() and set(match.outcome.tolist()) >= {0, 1, 3}

    replays = [
        Replay.from_actions(ENV, a[m]) for a, m in zip(games.actions, games.mask, strict=True)
    ]
    for n, replay in enumerate(replays):
        x = replay.frames.state.p1.x
        assert_array_equal(games.state.p1.x[n, games.mask[n]], x[:-1:4])
        assert games.final.p1.x[n] == x[-1]
    one_by_one = Timeline.joined(list(map(Timeline.of_replay, replays, games.seat)))
    jax.tree.map(
        assert_array_equal,
        *(
            (t.own, t.other, t.lengths, t.seats)
            for t in (Timeline.of_games(ENV.config, games), one_by_one)
        ),
    )
