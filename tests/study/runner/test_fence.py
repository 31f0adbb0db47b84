"""A worker that was given up for dead, and lives on."""

from support.runner import run_inline, tiny, weights_of, without_ray

from closure_study.study.runner.trainable import ClosureStudyTrainable
from closure_study.trainables.loop.training import Training


def test_it_stores_nothing_over_its_successors_finished_trial(tmp_path, monkeypatch):
    study = tiny({"method": "disc-opt", "n_t": 2, "epochs": 4}, checkpoint_seconds=1e-9)
    folder, jobs, _ = run_inline(study, tmp_path, steps=2)
    trial, stored, advance = folder.trial(jobs[-1].specs[0].trial_id), {}, Training.advance

    def files():
        return {path: path.read_bytes() for path in trial.rglob("*.*")}

    def overtaken(*arguments):
        monkeypatch.undo()
        advance(*arguments)
        run_inline(study, tmp_path)
        stored.update(files())

    worker = without_ray(ClosureStudyTrainable, {"job": jobs[-1]})
    monkeypatch.setattr(Training, "advance", overtaken)
    assert not worker.train()["done"]
    assert files() == stored and len(weights_of(folder)) == 2

    # Had Tune kept this worker, it would go on from what is stored.
    (record,) = worker.train()["report"].records
    assert (record.status, record.epoch) == ("finished", 4)
