"""What to do next, from a run's own results. Commands have paths as the run's folder was given."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from emgnet._tables import percent
from emgnet.config.overrides import values
from emgnet.reporting._confidence import rejection_curve
from emgnet.reporting._faults import fault_words, worst_fault
from emgnet.reporting._findings import is_whole, quote
from emgnet.reporting._outcome import Outcome
from emgnet.reporting.gallery import votes
from emgnet.runs.command import arguments, shell, sibling, varied
from emgnet.runs.run import NOT_EXPORTED, Run

_MOST_REMEDIES = 3
_FEW_ERRORS = 0.05
_PIPELINE = (
    "model",
    "frontend",
    "features",
    "reduce",
    "trainer",
    "augment",
    "tracker",
    "regression.memory_ms",
)
_WITHHELD = {
    "gap": "samples are missing. Check the link to the amplifier.",
    "contact": "electrodes had lost contact. Check the skin and the cables.",
    "level": "the level is far from that in training. Check the units and the gain.",
    "interference": "interference drowns the signal. Check the reference electrode and the power supply.",
}


class Advice(NamedTuple):
    text: str
    commands: tuple[str, ...] = ()


def advice(outcome: Outcome) -> list[Advice]:
    """Remedies for the worst of what was found, and then the steps towards a device."""
    run = outcome.run
    if not run.scored:
        return [*_use(outcome), *_get_a_score(outcome)]
    if (
        run.metrics["format"] == 1
    ):  # its command now means other defaults, so no variation of it is the same run
        again = Advice(
            "This run is from release 1. Today's defaults follow the electrodes, and are scored as streams. "
            "Train again, and compare.",
            _tried(run, "again"),
        )
        return [again, *_gestures(outcome), *_use(outcome)]
    if _has_no_skill(outcome):
        text = "It does little better than guessing. Check the labels against the signal, and the electrodes."
        return [*_withheld(outcome), Advice(text, _inspect(run)), *_network(run), *_recalibrate(outcome)]
    remedies = [*_withheld(outcome), *(_of_estimates if run.info.targets else _of_decisions)(outcome)]
    return [*remedies[:_MOST_REMEDIES], *_faults(outcome), *_deploy(outcome)]


def _has_no_skill(outcome: Outcome) -> bool:
    if outcome.run.info.targets:
        return (outcome.run.metrics["r2"] or 0) < 0.1
    chance = 1 / len(outcome.run.info.classes)
    return max(outcome.recall.mean(), outcome.run.metrics["balanced_accuracy"]) < chance + 0.15 * (1 - chance)


def _withheld(outcome: Outcome) -> Iterator[Advice]:
    if len(outcome.reasons) and outcome.reasons.iloc[0] >= 0.02 and not outcome.run.config.get("corruption"):
        cause = _WITHHELD.get(str(outcome.reasons.index[0]), "of the tracker.")
        text = f"{percent(outcome.reasons.iloc[0])}% of the windows get no output, because {cause}"
        yield Advice(text, _inspect(outcome.run))


def _of_decisions(outcome: Outcome) -> Iterator[Advice]:
    run, errs = outcome.run, outcome.means["wrong"] >= _FEW_ERRORS
    if errs and outcome.train_repetitions in (1, 2) and not outcome.tests_new_session:
        count = ("one repetition", "two repetitions")[outcome.train_repetitions - 1]
        yield Advice(
            f"A class has only {count} to train on. Record more, and vary the effort and the arm's position."
        )
    if errs:
        yield from _network(run)
    yield from _gestures(outcome)
    yield from _recalibrate(outcome)
    yield from _rejection(outcome)
    if votes(run) and not is_whole(run) and (delay_ms := run.info.delay_ms) > 300:
        text = f"Its smoothing brings the delay to {delay_ms:.0f} ms. The default follows a change sooner."
        yield Advice(text, _tried(run, "hmm", "postprocess=hmm", metric="accuracy_stream_voted"))
    yield from _more_steps(run)


def _of_estimates(outcome: Outcome) -> Iterator[Advice]:
    run = outcome.run
    if run.metrics["r2"] < 0.9:
        yield from _network(run)
    r2 = run.scores["r2"].dropna()
    if len(r2) > 2 and r2.min() < r2.median() - 0.2:
        text = f"Subject {r2.idxmin()} lies far below the others. Look at that person's recordings."
        yield Advice(text, _inspect(run))
    yield from _more_steps(run)


def _network(run: Run) -> Iterator[Advice]:
    if _is_classical(run) and not run.config.get("init") and not is_whole(run):
        text = "This is a classical model. See whether the default network does better."
        yield Advice(text, _tried(run, "cnn", "model=cnn", without=_PIPELINE))


def _gestures(outcome: Outcome) -> Iterator[Advice]:
    if not outcome.confusions or (worst := outcome.confusions[0]).share < 0.1:
        return
    if worst.true == outcome.run.info.rest:
        text = f"Rest passes for {quote(worst.decided)}. Record rest in more postures, or drop that gesture."
    elif worst.decided == outcome.run.info.rest:
        text = f"{quote(worst.true)} is too like rest. Make it firmer, or put an electrode over its muscle."
    else:
        text = f"Make {quote(worst.true)} and {quote(worst.decided)} more distinct, or drop one of them."
    listing = " This lists the gestures that are never mixed up:"
    yield Advice(text + listing, (shell("gestures", outcome.run.folder),))


def _recalibrate(outcome: Outcome) -> Iterator[Advice]:
    if outcome.tests_new_session and outcome.overconfidence >= 0.1:
        yield Advice(
            f"In new sessions it is surer than it should be, by {100 * outcome.overconfidence:.0f} points. "
            "Recalibrate at the start of each: the page of emgnet live has a button for that."
        )


def _rejection(outcome: Outcome) -> Iterator[Advice]:
    run, curve = outcome.run, rejection_curve(outcome.rows)
    if curve.empty or (now := curve.iloc[0])["wrong"] < 0.03:
        return
    halved = curve[(curve["wrong"] <= now["wrong"] / 2) & (curve["rejected"] <= now["rejected"] + 0.25)]
    if halved.empty:
        return
    then = halved.iloc[0]
    text = (
        f"Where a wrong movement is worse than none, reject doubtful decisions. Here, withholding "
        f"{then['rejected']:.0%} would leave {percent(then['wrong'])}% of the others wrong."
    )
    is_alike = outcome.tests_new_session is False and not run.config.get("corruption")
    if is_alike and (outcome.train_repetitions or 0) > 1 and not run.config.get("init"):
        text += " This picks a threshold on the training data:"
        change = f"confidence.max_error={max(0.01, then['wrong']):.2f}"
    else:
        text += " That threshold is read off this test, so check it on new recordings."
        change = f"postprocess.reject_below={halved.index[0]:g}"
    yield Advice(text, (varied(run, sibling(run, "rejecting"), change),))


def _more_steps(run: Run) -> Iterator[Advice]:
    losses = [fold["validation/loss"].dropna() for fold in run.curves.values() if "validation/loss" in fold]
    falling = [
        len(loss) > 3 and loss.iloc[-1] < 0.95 * loss.iloc[: -(len(loss) // 4)].min() for loss in losses
    ]
    if 2 * sum(falling) > len(falling):
        change = f"trainer.max_steps={2 * run.config['trainer']['max_steps']}"
        yield Advice(
            "The validation loss was still falling at the end. Train for longer.",
            _tried(run, "longer", change),
        )


def _faults(outcome: Outcome) -> Iterator[Advice]:
    run = outcome.run
    if is_whole(run):
        return
    if (worst := worst_fault(outcome.faults)) is None:
        text = "See what noise and faulty electrodes do to it. The scores then appear on its page."
        yield Advice(text, (_stress(run, run.folder),))
        return
    scores, augment = outcome.faults.loc[worst], run.config.get("augment", {})
    if run.info.targets:
        loss = run.metrics["r2"] - scores["r2"]
    else:
        loss = scores["error_stream_voted"] - outcome.means["wrong"]
    if loss < 0.1:
        return
    text, can_change = f"It is misled most by this fault: {fault_words(worst)}.", not run.config.get("init")
    if can_change and (_is_classical(run) or not augment.get("share")):
        text += " Try the default network, which trains on faults."
        yield Advice(text, _stressed(run, "robust", "model=cnn", without=_PIPELINE))
    elif can_change and worst.startswith(("hum", "motion")) and not augment.get("also"):
        text += " If the device will meet it, train on it too."
        yield Advice(text, _stressed(run, "hardened", "augment=all"))
    else:
        yield Advice(f"{text} It then still gives an output, so the device must guard against that itself.")


def _deploy(outcome: Outcome) -> Iterator[Advice]:
    run = outcome.run
    if outcome.protocol == "validation":
        text = "Once the options are settled, score them on the test repetitions."
        yield Advice(text, (varied(run, sibling(run, "test"), "protocol=holdout"),))
        return
    yield from _use(outcome)
    can_stream = set(outcome.export_notes) <= {NOT_EXPORTED}
    if can_stream and not (run.config.get("init") and not run.config["trainer"]["max_steps"]):
        command = varied(run, sibling(run, "final"), "protocol=final", without=("export", "corruption"))
        yield Advice("For a device, train once more, on the test recordings too.", (command,))


def _use(outcome: Outcome) -> Iterator[Advice]:
    run = outcome.run
    if outcome.protocol == "pretrain":
        yield Advice(
            f"Fine-tune it on a new person: add init={run.folder} to the command that trains on their data."
        )
    elif len(outcome.exports):
        fold = run.folder / "folds" / str(outcome.exports.index[0])
        text = "Watch it decode a few seconds of its training signal. Then name your amplifier as the source."
        source: str | Path = fold / "excerpt.npy"
        if run.info.dataset == "synthetic":
            text, source = "Watch it decode the simulator.", "simulator"
        yield Advice(text, (shell("live", fold / "model.onnx", "--source", source),))
    elif outcome.export_notes == [NOT_EXPORTED]:
        command = shell("export", run.folder / "folds" / run.info.folds[0], "-o", run.folder / "model.onnx")
        yield Advice("It has no ONNX file yet. This writes one for a device.", (command,))
    elif outcome.export_notes:
        yield Advice(f"It has no file for a device. {outcome.export_notes[0]}")


def _get_a_score(outcome: Outcome) -> Iterator[Advice]:
    run = outcome.run
    if outcome.train_repetitions == 1 and not run.info.targets:
        yield Advice(
            "To learn how good it is, record a second repetition of each class, so that one can be held out."
        )
    elif not run.config.get("init"):  # the model that it started from may have seen any of the repetitions
        protocol = "leave_subject_out" if outcome.protocol == "pretrain" else "holdout"
        command = varied(run, sibling(run, "scored"), f"protocol={protocol}")
        yield Advice(
            "To learn how good it is, train the same pipeline with some of the data held out.", (command,)
        )


def _is_classical(run: Run) -> bool:
    return str(run.config.get("model", {}).get("_target_")).startswith("emgnet.models.classical.")


def _tried(
    run: Run, suffix: str, *changes: str, without: tuple[str, ...] = (), metric: str = ""
) -> tuple[str, str]:
    """Train a variation, and compare it with the run."""
    out = sibling(run, suffix)
    comparison = shell("compare", run.folder, out, *(["--metric", metric] if metric else []))
    return varied(run, out, *changes, without=without), comparison


def _stressed(run: Run, suffix: str, *changes: str, without: tuple[str, ...] = ()) -> tuple[str, ...]:
    """Train a variation, and score it under the faults."""
    out = sibling(run, suffix)
    return varied(run, out, *changes, without=without), _stress(run, out)


def _stress(run: Run, folder: Path) -> str:
    if _is_ours(run):
        return shell("stress", folder)
    return f"emgnet.stress({str(folder)!r}, dataset=dataset, keep=True)"


def _inspect(run: Run) -> tuple[str, ...]:
    """The command that shows the run's data, if a reader of emgnet's read them."""
    typed = values(arguments(run))
    if not _is_ours(run) or "--config-dir" in typed:
        return ()
    options = [
        word for word in arguments(run) if word.startswith("data.") and not word.startswith("data.layout=")
    ]
    return (shell("inspect", f"data={typed.get('data', 'synthetic')}", *options),)


def _is_ours(run: Run) -> bool:
    return str(run.config.get("data", {}).get("_target_")).startswith("emgnet.data.datasets.")
