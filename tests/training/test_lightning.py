"""Lightning's own knobs do what they say, or are refused by name."""

import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from tensorboardX.proto.event_pb2 import Event

import pdnet
from pdnet.training.loggers import shortened
from tests import own
from tests.support import ONE, document, refusal, table
from tests.support import pdnet as command

pytestmark = pytest.mark.usefixtures("quick_reports")

WATCH, STOCK = "+callbacks.mine._target_=tests.own.Watch", "pytorch_lightning.callbacks"


@pytest.fixture(autouse=True)
def fresh(monkeypatch):
    monkeypatch.setattr(own, "seen", [])


def watchers():
    return [each for each in own.seen if each.steps]


def scalars(folder):
    """TensorBoard's records are a length, a checksum, the event and another checksum."""
    found = {}
    for path in sorted(folder.glob("events.*")):
        content = path.read_bytes()
        while content:
            (size,) = struct.unpack("<Q", content[:8])
            for value in Event.FromString(content[12 : 12 + size]).summary.value:
                found.setdefault(value.tag, []).append(value.simple_value)
            content = content[16 + size :]
    return found


@pytest.mark.slow
def test_optimiser_clipping_callback_and_tensorboard_from_python():
    settings = ("debug=fast", "optimizer=sgd", "+trainer.gradient_clip_val=0.5", WATCH, "logger=tensorboard")
    run = pdnet.train(*settings, "data.people=9", "data.passes=2", "explain=none", output_dir="run")
    history = table("run/history.csv")
    assert len(watchers()) == 2
    for fold, watch in enumerate(watchers()):
        assert type(watch.optimizer) is torch.optim.SGD and watch.optimizer.defaults["momentum"] == 0.9
        before, after, _ = np.array(watch.steps).T
        assert before.max() > 0.6 and after == pytest.approx(np.minimum(before, 0.5), rel=1e-3)
        rows, curves = history[history["fold"] == fold], scalars(run.path / f"tensorboard/fold_{fold}")
        live = pd.read_csv(run.path / f"folds/{fold}/member_0/logs/version_0/metrics.csv")
        for logged, stored in (("train_loss", "train_loss"), ("val_loss", "validation_loss")):
            for values in (curves[logged], live[logged].dropna().tolist(), [each[logged] for each in watch.losses]):
                assert values == pytest.approx(rows[stored].tolist(), rel=1e-5)
    scores = scalars(run.path / "tensorboard/scores")
    assert scores["subject/macro_f1"] == pytest.approx([run.metrics["subject"]["macro_f1"]["value"]])


def test_any_optimiser_and_scheduler():
    optimizer = ("optimizer._target_=torch.optim.RMSprop", "optimizer.lr=0.01", "+optimizer.alpha=0.5")
    scheduler = ("scheduler._target_=torch.optim.lr_scheduler.ExponentialLR", "+scheduler.gamma=0.1")
    pdnet.train(
        *ONE, *optimizer, *scheduler, "+scheduler.interval=step", "trainer.max_epochs=3", WATCH, output_dir="run"
    )
    (watch,) = watchers()
    assert type(watch.optimizer) is torch.optim.RMSprop and watch.optimizer.defaults["alpha"] == 0.5
    assert [rate for *_, rate in watch.steps][:3] == pytest.approx([1e-3, 1e-4, 1e-5])
    assert sorted(group["weight_decay"] for group in watch.optimizer.param_groups) == [0, 0.05]


@pytest.mark.slow
@pytest.mark.parametrize(("given", "used"), [("16-mixed", "bf16-mixed"), ("64", "64-true")])
def test_the_console_and_the_run_name_the_precision_in_use(given, used, capsys):
    precision = (f"trainer.precision={given}", "trainer.accelerator=cpu", "+trainer.gradient_clip_val=1")
    command("train", *ONE, *precision, "output_dir=run")
    assert f"Training on cpu, precision {used}" in capsys.readouterr().out
    assert document("run/folds.json")["hardware"] == {"device": "cpu", "processes": 1, "precision": used}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "epochs"),
    [
        ((f"+callbacks.a={{_target_:{STOCK}.EarlyStopping,monitor:val_loss,patience:2,min_delta:99}}",), 3),
        (("+trainer.max_steps=2", "+trainer.num_sanity_val_steps=1", "+trainer.limit_val_batches=1"), 2),
    ],
)
def test_an_early_stop_keeps_the_last_weights(overrides, epochs):
    best = f"+callbacks.b={{_target_:{STOCK}.ModelCheckpoint,save_last:true}}"
    pdnet.train(
        *ONE, "model.linear=false", "trainer.max_epochs=50", "trainer.batch_size=8", *overrides, best, output_dir="run"
    )
    assert table("run/history.csv")["chosen"].tolist() == [0] * (epochs - 1) + [1]
    (saved,) = Path("run").rglob("checkpoints/epoch*.ckpt")
    theirs = torch.load(saved, weights_only=True)["state_dict"]["network.head.1.weight"]
    np.testing.assert_array_equal(pdnet.load_model("run").model.members[0]["head.1.weight"], theirs)


@pytest.mark.parametrize(
    "scheduler",
    [
        ("scheduler=plateau", "scheduler.patience=0", "+scheduler.threshold=0.9"),
        ("scheduler=step", "scheduler.step_size=2"),
    ],
)
@pytest.mark.slow
def test_a_run_with_stateful_parts_resumes_exactly(scheduler, monkeypatch):
    parts = ("optimizer=sgd", *scheduler, WATCH)
    callbacks = (f"+callbacks.a._target_={STOCK}.WeightAveraging", "+callbacks.b._target_=tests.own.Crash")
    settings = (*ONE, *parts, *callbacks, "trainer.max_epochs=6", "trainer.checkpoint_every_s=0")
    whole = pdnet.train(*settings, output_dir="whole")
    assert watchers()[0].steps[-1][2] < 0.001
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(own.Crash, "epoch", 4)
        patch.setattr(own.Crash, "error", KeyboardInterrupt)
        pdnet.train(*settings, output_dir="broken")
    pd.testing.assert_frame_equal(
        pdnet.train(*settings, output_dir="broken").predictions, whole.predictions, check_exact=True
    )


def test_a_loss_and_a_logger_of_ones_own(caplog):
    loss, logger = (
        ("loss._target_=tests.own.Constant", "+loss.value=7"),
        ("logger._target_=tests.own.Notebook", "+logger.title=t"),
    )
    pdnet.train(*ONE, *loss, *logger, output_dir="run")
    assert table("run/history.csv")[["train_loss", "validation_loss"]].to_numpy() == pytest.approx(7)
    assert "class_weights cannot apply" in caplog.text
    logged = {key: value for title, values in own.seen for key, value in values.items() if title == "t"}
    assert (logged["val_loss"], logged["loss.value"]) == pytest.approx((7, 7)) and "sample/accuracy" in logged


@pytest.mark.slow
def test_torchs_cross_entropy_trains_as_pdnets_does():
    ours = pdnet.train(*ONE, output_dir="ours")
    theirs = pdnet.train(*ONE, "+loss._target_=torch.nn.CrossEntropyLoss", output_dir="theirs")
    pd.testing.assert_frame_equal(theirs.predictions, ours.predictions)


MISTAKES = {
    "optimizer._target_=torch.optim.Adamm": "optimizer: cannot import torch.optim.Adamm",
    "optimizer._target_=torch.nn.Linear": "is no Optimizer",
    "+optimizer.momentun=1": "momentun",
    "optimizer.lr=-1": "Invalid learning rate",
    "scheduler._target_=torch.optim.lr_scheduler.StepLR": "step_size",
    "+scheduler.interval=batch": "step or epoch",
    "+callbacks.mine._target_=nowhere.Mine": "callbacks.mine: cannot import nowhere.Mine",
    "+callbacks.mine._target_=collections.Counter": "is no Callback",
    "+callbacks.mine.patience=3": "callbacks.mine has no _target_",
    f"+callbacks.mine={{_target_:{STOCK}.StochasticWeightAveraging,swa_lrs:0.1}}": "never validated",
    "logger._target_=tests.own.Notebook": "title",
    "loss._target_=torch.nn.MSELoss": "does not take logits",
    "loss._target_=torch.nn.NLLLoss": "would get logits",
    "+scheduler.frequency=0": "scheduler.frequency",
    "+trainer.check_val_every_n_epoch=5": "nobody would ever validate",
    "+loss.gamma=2": "nothing reads loss.gamma",
    "model._target_=pdnet.Nothing": "model: cannot import",
    "model.backbone._target_=tests.own.Linear": "model.backbone",
    "data.task=regresion": "is not one of",
    "data.task=angle": "has no labels for data.task=angle",
    "+trainer.gradient_clip=1": "did you mean trainer.gradient_clip_val?",
    "+trainer.gradient_clip_val=much": "trainer.gradient_clip_val",
    "+trainer.accumulate_grad_batches=0": "trainer.accumulate_grad_batches",
    "+trainer.strategy=quick": "quick",
    "trainer.precision=17": "17",
    "trainer.devices=[99]": "trainer: ",
    "+trainer.overfit_batches=1": "trainer.overfit_batches=1 is refused: it would validate on the training people",
    "+trainer.limit_val_batches=0": "trainer.limit_val_batches=0 is refused",
    "+trainer.enable_checkpointing=false": "trainer.enable_checkpointing=False is refused",
    "+trainer.fast_dev_run=true": "debug=fast",
}


@pytest.mark.slow
@pytest.mark.parametrize(("override", "message"), MISTAKES.items(), ids=list(MISTAKES))
def test_a_mistake_is_one_message_before_anything_is_written(override, message):
    with pytest.raises(pdnet.PdnetError) as raised:
        pdnet.train(*ONE, override, output_dir="run")
    assert message in str(raised.value) and "\n" not in str(raised.value) and not Path("run").exists()


@pytest.mark.slow
def test_what_fails_only_in_training_is_one_message_and_can_be_corrected():
    for mistake, message in (
        (f"+callbacks.a={{_target_:{STOCK}.EarlyStopping,monitor:loss}}", "`val_loss`"),
        ("+trainer.val_check_interval=100", "val_check_interval"),
        ("optimizer._target_=torch.optim.SparseAdam", "dense gradients"),
        ("scheduler=null", "must be a string"),
    ):
        assert message in refusal("train", *ONE, mistake, "output_dir=run")
    assert pdnet.train(*ONE, output_dir="run").metrics["people"] == 1


def test_long_wandb_names_fit_and_stay_apart():
    first, second = (shortened("x" * 137 + end) for end in "ab")
    assert len(first) == len(second) == 128 and first != second and shortened("x" * 128) == "x" * 128
