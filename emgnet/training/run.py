"""A whole run, from top to bottom: load, split, fit, score, export, store."""

import logging
import time
from collections.abc import Callable

from emgnet.config.compose import Invocation
from emgnet.config.settings import Settings
from emgnet.data.folds import Fold, segments
from emgnet.data.recording import Dataset
from emgnet.errors import InputError
from emgnet.evaluation.scoring import score_fold
from emgnet.evaluation.summary import write_summary
from emgnet.notes import heard
from emgnet.reporting import write_report
from emgnet.runs import Run
from emgnet.runs.fold import store_curves, store_facts, store_onnx, store_results
from emgnet.runs.folder import RunFolder
from emgnet.training._checks import check_device, check_pipeline
from emgnet.training._claim import claimed, run_config
from emgnet.training._rehearsal import rehearsed, store_rehearsal
from emgnet.training._seeding import seeded
from emgnet.training._snapshots import Progress
from emgnet.training.finetune import check_init, init_checkpoint, provenance
from emgnet.training.fit import fit_decoder, is_trained_further
from emgnet.training.folds import for_each_missing_fold
from emgnet.training.spec import make_blueprint
from emgnet.training.splits import Splits, load_dataset
from emgnet.training.trainer import device
from emgnet.training.wandb import WandbGroup, WandbRun

log = logging.getLogger(__name__)


def run(settings: Settings, invocation: Invocation, dataset: Dataset | None = None) -> Run | None:
    """Do this job's share of the folds. Return the run once all folds are there, else None."""
    with heard() as notes:  # whatever can be refused is refused here, before anything is written
        check_device(settings)
        dataset = load_dataset(settings, dataset)
        blueprint = make_blueprint(settings, dataset)
        splits = Splits(settings, dataset, blueprint)
        check_pipeline(settings, splits)
        init_digest = check_init(settings.init, splits) if settings.init else None
    config = run_config(settings, invocation, splits, init_digest, notes)

    with claimed(settings, invocation.label, config) as (folder, wandb):

        def work(fold: Fold, on_step: Callable[[], None]) -> None:
            with wandb.open(fold.name, "fold") as logger:
                run_fold(fold, splits, settings, folder, logger, on_step)

        for_each_missing_fold(work, splits.folds, settings, folder, invocation.progress)
        finished = _gather(splits, settings, folder, wandb)
    if finished is None and invocation.progress:
        log.info("This job's folds are in %s. The last job to finish gathers the scores.", folder.path)
    return finished


def run_fold(
    fold: Fold,
    splits: Splits,
    settings: Settings,
    folder: RunFolder,
    logger: WandbRun | None,
    on_step: Callable[[], None],
) -> None:
    began = time.perf_counter()
    train = splits.train(fold)
    test = splits.test(fold)
    origin = init_checkpoint(settings.init, fold) if settings.init else None
    earlier = rehearsed(origin, train, splits.blueprint, settings) if origin else []
    progress = Progress(folder.snapshot(fold.name))

    with seeded(settings.seed, fold):
        spans = [*earlier, *train]
        decoder = fit_decoder(splits.blueprint, spans, settings, origin, logger, on_step, progress)
    where = device(settings.trainer)
    scored = score_fold(decoder.to(where), test, fold.name, settings.seed)
    decoder.cpu()

    only_scored = origin and not is_trained_further(decoder, settings)
    trained_on = provenance(segments(splits.dataset, frozenset() if only_scored else fold.train), origin)
    with folder.writing(fold.name) as files:
        store_results(files, decoder, scored, [*train, *test])
        store_curves(files, progress.curves)
        store_rehearsal(files, [] if only_scored else spans, splits.blueprint)
        exported = store_onnx(files, decoder, train, wanted=bool(settings.export))
        seconds = time.perf_counter() - began
        store_facts(files, fold, decoder, train, test, seconds, trained_on, where, exported)
    folder.drop_snapshot(fold.name)
    if logger:
        logger.results(folder.fold(fold.name), decoder, scored, splits.dataset.rest)


def _gather(splits: Splits, settings: Settings, folder: RunFolder, wandb: WandbGroup) -> Run | None:
    """Once every fold is there: the scores of the whole run, and its report."""
    with folder.gathering():
        if not all(folder.fold(fold.name).exists() for fold in splits.folds):
            return None
        if not (folder.path / "metrics.json").exists():
            write_summary(folder.path)
        finished = Run.open(folder.path)
        if not (folder.path / "report.html").exists():
            with wandb.open("summary", "summary") as logger:
                if logger:
                    logger.summary(finished)
            write_report([finished], folder.path / "report.html")
    not_exported = sorted(folder.path.glob("folds/*/export.txt"))
    if settings.export is True and not_exported:
        reason = not_exported[0].read_text(encoding="utf-8").strip()
        raise InputError(f"{not_exported[0].parent}: {reason} The scores are kept.")
    return finished
