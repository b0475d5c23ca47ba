"""The constants that steer the methods. None bears on whether a bound is valid or a dispatch secure, only on speed.

``benchmarks/ablation.py`` switches the default method's heuristics off one at a time, to show what each is worth.
"""

from dataclasses import dataclass

from ..problem.problem import Problem


@dataclass
class Tuning:
    """Work is in the units of ``Effort``, which are roughly seconds."""

    # Nominal limits
    #: Limits added per round. The worst overloads tend to settle the others, and each row is dense at first.
    limits_per_round: int = 60
    #: The largest program, in nonzeros, whose quadratic costs are finished by a QP rather than by more tangents.
    qp_nonzeros: int = 25_000

    # The steps of the default method
    #: Tightening goes on while a round takes at least this share off what is left to prove.
    tightening_gain: float = 0.25
    #: Cuts are added while three rounds take this share off what is left to prove: at first, and after a tightening.
    first_cut_gain: float = 0.05
    cut_gain: float = 0.04
    #: If the first dispatch took this much work and two rounds of cuts leave this gap, it is improved before the bound.
    slow_work: float = 5.0
    far_gap: float = 0.05

    # The restriction
    #: The most LP solves for one saturation pattern.
    restriction_rounds: int = 60
    #: Contingencies added per overloaded limit and round.
    restriction_candidates: int = 4
    #: The restriction may break hard limits at a price, so that a poor pattern still leads somewhere. That price is
    #: this multiple of a typical cost per MW, and at least the second multiple of the steepest.
    elastic_price: float = 1e3
    elastic_over_steepest: float = 100.0
    #: Where a limit is worth more than its elastic price, that is raised by this factor, at most so many times.
    stiffening: float = 30.0
    most_stiffenings: int = 5
    #: With up to this many responding units, each is followed across its kink rather than along its chord.
    few_units: int = 40

    # The relaxation and its cuts
    #: Contingencies tried per overloaded limit and round.
    cut_candidates: int = 3
    #: A cut that has been slack for this many LP solves is dropped.
    cut_age: int = 6
    #: Cuts aimed at the LP's last point make it zigzag. They are aimed this far towards a running mean of its points.
    steadying: float = 0.85
    #: The weight that this running mean gives to its own last value.
    steadying_memory: float = 0.8
    #: The share of its violation that a cut may give up to become sparser.
    thinning: float = 0.03
    #: Each simplex step touches all entries of the dense cuts, so a round adds only the most violated.
    entries_per_round: int = 150_000

    # Tightening
    #: Units whose range is sought by LP in one round, over all periods.
    probed_units: int = 60
    #: The range of the work that a round may spend on probing. Its upper end is well short of a stall.
    least_probing_work: float = 1.0
    most_probing_work: float = 10.0

    # The tree of regions
    #: The most variables for units' moves, over all events and periods.
    most_moves: int = 8000
    #: With up to this many such variables, the simplex method is faster than the interior-point method.
    simplex_moves: int = 800
    #: An event gets variables for its moves if it gains at least this share of what the best event gains.
    gain_share: float = 0.1
    #: Contingencies looked at per overloaded limit.
    tree_candidates: int = 6
    #: The share of the tree's work that goes into looking for a better dispatch, and for a first one.
    descent_share: float = 0.2
    first_descent_share: float = 0.5
    #: A limit that the true response breaks counts at this share of a typical price, if the solution gives it less.
    least_price: float = 0.01
    #: An interior-point bound will do if it lies below the solution's cost by at most this share of what is left to the
    #: cutoff. What is left counts as at most the second share of that cost.
    doubt_share: float = 0.25
    far_share: float = 0.01
    #: A row with more entries is dense. The time of a solve grows with the square of the number of such rows.
    dense_entries: int = 50
    #: An interior-point solve keeps a dense row for so many solves after it was new or broken, and after it had a
    #: price.
    trial_solves: int = 3
    priced_solves: int = 10

    # Whole steps
    #: With more stepped shifters than this in a period, dispatches are found by rounding and not by a MILP.
    few_stepped: int = 5

    # Binaries
    #: Events that get their response as variables in one round.
    events_per_round: int = 3
    #: LP rounds that gather cuts around each MILP solution.
    rounds_per_solution: int = 6

    # Commitment
    #: A problem with at most so many committable units, over all its steps, is small.
    few_committable: int = 100
    #: A dive holds on the units whose fraction is at least this share of the largest. A cheap step halves the share.
    dive_share: float = 0.8

    # Frequency
    #: The outages whose rows are added in one round, for each period and kind of limit.
    frequency_rows: int = 20

    # Corrected states
    #: A quick search tries this many outages for each overloaded limit, and as many of the largest losses.
    corrective_candidates: int = 2
    #: A search for corrective cuts ends at this many or, once it has one, after so many outages in a row without one.
    cuts_per_round: int = 40
    most_idle: int = 40
    #: A search that may skip outages which passed before ends once this many in a row, the worst first, need no cut.
    most_passed: int = 150
    #: Limits added to a corrected state's LP per round, at the least. The worst overloads tend to settle the others.
    corrected_limits_per_round: int = 8
    #: Where actions are a matter of degree alone, so many plans are shortened, the longest first. On a larger grid
    #: that takes a MILP only if it is to end with a few actions, and otherwise an LP.
    shortened_plans: int = 100
    few_actions: int = 3
    #: While searching, a whole plan is chosen among so many actions, beside each of so many switchings.
    plan_candidates: int = 24
    plan_switchings: int = 4
    #: The same for the last word on an outage that has no plan, and on the plans of a grid of up to so many buses.
    proof_candidates: int = 200
    proof_switchings: int = 200
    few_plan_buses: int = 60

    # Topologies
    #: A call with neither a gap nor a time limit solves topologies of so many buses in all, within these counts.
    topology_buses: int = 120_000
    topology_solves: tuple[int, int] = (20, 1000)
    #: So many topologies of a large grid are solved in the hope of giving up fewer outages.
    topology_trials: int = 3
    #: Up to so many candidates for a suggestion are all solved. Of more, so many beyond those that are asked for.
    few_suggestions: int = 50
    spare_suggestions: int = 4
    #: Each of those solves stalls after this share of the usual work.
    suggestion_patience: float = 0.03

    # Giving up outages
    #: The most rounds of cuts: in all, and in a row that raise the cost by less than the share ``slow_rise``. Envelope
    #: cuts never quite end by themselves.
    selection_rounds: int = 80
    slow_rounds: int = 6
    slow_rise: float = 1e-3
    #: A round gives up only the outages that need this share of the largest waiver: the others may stem from them.
    worst_share: float = 0.5
    #: Outages whose rows are added for each overloaded limit and round.
    selection_candidates: int = 10
    #: On a large grid, the rounds after which an outage that is tried back stays given up, without a proof.
    rounds_per_outage: int = 10
    #: How often all outages are tried back, as long as that leads to others being given up.
    selection_passes: int = 3
    #: Outages that can barely be secured take endless rounds of envelope cuts. On a large grid these end after this
    #: share of the usual patience, and the solve that follows finds what they have missed.
    envelope_share: float = 0.2
    #: On a large grid, outages are tried back for this share of the usual patience, or of the time limit.
    retry_work_share: float = 0.6
    retry_time_share: float = 0.5
    #: On a large grid, the share of the usual patience after which a set of outages counts as too hard to secure.
    trial_patience: float = 0.08
    #: On a large grid, the most full solves that fail to bring an outage back, and the most stalls among them.
    most_trials: int = 6
    most_stalls: int = 2
    #: Attempts that give up only the worst losses, before the best plan so far decides what is given up.
    #: One that ends in a proof is quick, so it counts for only a share of one that stalls.
    narrow_attempts: int = 4
    proof_share: float = 0.1

    # The diagnosis
    #: The solves that may go into narrowing a conflict of rules down to single units.
    conflict_solves: int = 40

    # The rule on stalls
    #: The search has stalled after this much work in which the gap has not fallen to ``progress`` of its size.
    patience: float = 25.0
    progress: float = 0.7
    #: A large grid gets as much patience as this many of its plain DC OPFs take.
    patience_in_dcopfs: int = 40
    #: With corrected states, it gets as much again as this many of its dearest rounds of small LPs take.
    patience_in_rounds: int = 3

    # The search under AC power flow
    #: The cost has settled when a round changes it by less than this share.
    settled: float = 0.0001
    #: After so many rounds on one set of outages, the trust region shrinks in every round.
    free_rounds: int = 6
    #: After so many, an outage within the accepted excess is no longer brought closer to its limit.
    aiming_rounds: int = 6
    most_rounds: int = 30
    #: With a secure point in hand, so many rounds may pass without a cheaper one.
    fruitless_rounds: int = 3
    #: The second replay of all outages comes when the watched ones are within so many times the tolerances.
    rough_tolerances: int = 30
    #: An outage resists if its cuts leave more than this share of its violation.
    resisting_share: float = 0.6
    #: The next round then has at least this share of the first trust region.
    wide_reach: float = 0.5
    #: So many rounds in a row an outage must resist, or be without a power flow, before it is given up.
    resisting_rounds: int = 2
    collapsed_rounds: int = 6
    #: So often a step is solved, if runpp's way with reactive limits leads to another nominal state than Ipopt's.
    confirming_tries: int = 6
    #: With at most so many nodes times outages, all outages are watched in every round.
    watch_all_size: int = 3000
    #: On other grids, so many of the outages that fail a replay are watched for good. Most others fail alike.
    watched_per_replay: int = 20
    #: Outages that were given up are tried again one by one, as long as their number times the nodes is within this.
    put_back_size: int = 1500
    #: The first reach of a set point and of a phase shifter. A unit's is half its range.
    voltage_reach_pu: float = 0.03
    turn_reach_radians: float = 0.2
    #: No reach falls below this share of the first one, where Ipopt's barrier would have no room.
    least_reach: float = 0.001
    #: In one round, so many new cuts are taken from one outage, and for one limit. The others mostly follow from these.
    cuts_per_outage: int = 6
    cuts_per_limit: int = 3
    #: An earlier cut, or an item that holds, is dropped after so many rounds in which it has not bound.
    idle_rounds: int = 2
    #: A slope below this share of its row's largest is dropped. The next round corrects what that leaves out.
    least_slope: float = 1e-5
    #: The price of one unit of excess after an outage, over that of the dearest power or overload.
    excess_price: float = 300.0
    #: How often one step is solved again after sources have met their limits, or DC lines have been turned.
    most_switches: int = 8
    #: A source's leeway from its set point keeps this share when it is shortened, unless it would be less than this.
    leeway_share: float = 0.3
    least_leeway_pu: float = 0.001
    #: A branch gets a row once the square of its nominal loading is within this of its limit's.
    near_limit: float = 0.5
    #: The most power flows that go into one corrected state. It ends sooner if an LP leaves this share of the excess.
    correcting_steps: int = 10
    resisting_correction: float = 0.9
    #: Actions that hold are kept unless an LP expects to save this share of their cost.
    least_saving: float = 0.005
    #: Those LPs know of limits so many times further off than the search does, since their first step is long.
    correcting_sight: float = 4.0

    def rounds_steps(self, problem: Problem) -> bool:
        return len(problem.shifters.stepped) > self.few_stepped


TUNING = Tuning()
