"""The routes. docs/predicting.md describes them."""

import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.requests import ClientDisconnect

from pdnet import __version__
from pdnet.commands.predictor import Predictor
from pdnet.datasets.reading import read_recording
from pdnet.datasets.visit_samples import ByActivity
from pdnet.errors import PdnetError, is_light, listed
from pdnet.explain.response import ScoreError, marker_changes, personal_response, require_order
from pdnet.inference.inputs import estimator_for
from pdnet.io.documents import without_nan
from pdnet.io.files import MIB, FileError
from pdnet.io.formats import SUFFIXES
from pdnet.measures.markers import HeightM
from pdnet.pose import video
from pdnet.pose.video import Estimator
from pdnet.settings import FROM_CONF, Count, Positive, defaults_from, parse, settings
from pdnet.skeleton import LAYOUTS
from pdnet.transforms.read_options import ReadOptions
from pdnet.transforms.wrists import WristPreparer
from pdnet.web.assessment import NO_HEATMAPS, Assessment, assess, sample_recording
from pdnet.web.jobs import Job, Jobs

LOOPBACK = ("127.0.0.1", "localhost", "::1")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


@settings
@defaults_from("serve")
class Limits:
    """conf/serve.yaml explains each field."""

    allowed_hosts: tuple[str, ...] = FROM_CONF
    max_upload_mib: Positive = FROM_CONF
    max_queue: Count = FROM_CONF


def _is_own(request: Request, hosts: tuple[str, ...]) -> bool:
    """Another site can reach loopback from the user's browser, directly or by pointing its own name here."""
    host = request.headers.get("host", "")
    origin = request.headers.get("origin")
    try:
        return urlsplit(f"//{host}").hostname in hosts and origin in (None, f"http://{host}", f"https://{host}")
    except ValueError:
        return False


def create_app(predictor: Predictor, limits: Limits, estimator: Estimator | None = None) -> FastAPI:
    if isinstance(predictor.model.preprocess, WristPreparer):
        raise PdnetError("the page takes keypoints and videos, and this model reads smartwatches; use pdnet predict")
    if isinstance(predictor.model.preprocess, ByActivity):
        raise PdnetError("the page takes one recording, and this model scores a visit; use pdnet predict")
    jobs = Jobs(limits.max_queue)
    uploads = tempfile.TemporaryDirectory(prefix="pdnet-uploads-")
    estimator = estimator_for(predictor.model, estimator)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with uploads:
            yield
            jobs.close()

    # FastAPI's own documentation pages load scripts from outside; /openapi.json does not.
    app = FastAPI(title="pdnet", version=__version__, docs_url=None, redoc_url=None, lifespan=lifespan)

    @app.middleware("http")
    async def guard(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
        if not _is_own(request, (*LOOPBACK, *map(str.lower, limits.allowed_hosts))):
            return JSONResponse({"detail": "this server answers only its own page; see allowed_hosts"}, 403)
        response = await proceed(request)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(PdnetError)
    @app.exception_handler(RequestValidationError)
    def mistake(request: Request, error: Exception) -> Response:
        problems = error.errors() if isinstance(error, RequestValidationError) else []
        return JSONResponse({"detail": "; ".join(f"{p['loc'][-1]}: {p['msg']}" for p in problems) or str(error)}, 422)

    def reserve(name: str) -> Job:
        if (job := jobs.reserve(name)) is None:
            raise HTTPException(429, f"{limits.max_queue} recordings are already waiting; try again shortly")
        return job

    def find(job_id: str) -> Job:
        if (job := jobs.by_id.get(job_id)) is None:
            raise HTTPException(404, "no such job; old results are forgotten")
        return job

    def finished(job_id: str) -> Assessment:
        if (assessment := find(job_id).assessment) is None:
            raise HTTPException(409, "this job has no result")
        return assessment

    @app.get("/api/model")
    def describe_model() -> dict[str, Any]:
        model = predictor.model
        scoring = model.task
        facts = {"model": model.describe(), "classes": predictor.classes, "trained_on": model.cohort.name}
        return facts | {
            "simulated": model.cohort.simulated,
            "score_scale": scoring.severity_scale if scoring.measures_severity else None,
            "layouts": list(LAYOUTS),
            "max_upload_mib": limits.max_upload_mib,
            "left_out": NO_HEATMAPS if is_light() else None,
        }

    @app.post("/api/jobs", status_code=202)
    async def upload(
        request: Request, name: Annotated[str, Query(max_length=255)], height_m: HeightM | None = None
    ) -> dict[str, str]:
        """The body is the file itself. Further parameters: those of `pdnet.read`, with joints.THEIRS=OURS."""
        given = {key: value for key, value in request.query_params.items() if value and key not in ("name", "height_m")}
        joints = {key.removeprefix("joints."): given.pop(key) for key in list(given) if key.startswith("joints.")}
        declared = parse(ReadOptions, {"joints": joints} | given, "upload")
        name = name.replace("\\", "/").rpartition("/")[2]
        if (suffix := Path(name).suffix.lower()) not in SUFFIXES + video.SUFFIXES:
            raise PdnetError(f"{name}: expected a file that ends in {listed(SUFFIXES + video.SUFFIXES, 30)}")
        job = reserve(name)
        path = Path(uploads.name, job.id + suffix)
        try:
            await _receive(request, path, name, limits.max_upload_mib)
        except BaseException:
            path.unlink(missing_ok=True)
            jobs.forget(job)
            raise

        def work() -> Assessment:
            try:
                source = read_recording(path, declared, estimator, lambda share: setattr(job, "progress", 0.9 * share))
            except FileError as error:
                raise FileError(name, error.reason) from None
            finally:
                path.unlink()
            return assess(predictor, source, name, height_m)

        jobs.start(job, work)
        return {"id": job.id}

    @app.post("/api/sample", status_code=202)
    def sample(severity: Annotated[int, Query(ge=0, le=2)] = 1) -> dict[str, str]:
        job = reserve("simulated sample")
        jobs.start(
            job, lambda: assess(predictor, sample_recording(predictor, severity), job.name, None, simulated=True)
        )
        return {"id": job.id}

    @app.get("/api/jobs/{job_id}")
    def status(job_id: str) -> Response:
        job = find(job_id)
        facts = {key: getattr(job, key) for key in ("id", "name", "status", "progress", "error")}
        return JSONResponse(without_nan(facts | {"result": job.assessment and job.assessment.result}))

    @app.delete("/api/jobs/{job_id}", status_code=204)
    def forget(job_id: str) -> None:
        if find(job_id).status not in ("done", "failed"):
            raise HTTPException(409, "this job is not finished")
        jobs.forget(find(job_id))

    @app.get("/api/jobs/{job_id}/report")
    def report(job_id: str) -> Response:
        return HTMLResponse(
            finished(job_id).report(), headers={"Content-Disposition": 'attachment; filename="assessment.html"'}
        )

    @app.get("/api/compare")
    def compare(off: str, on: str) -> Response:
        require_order(predictor.model)
        before = finished(off).state
        after = finished(on).state
        if before is None or after is None:
            raise PdnetError("a recording with no prediction cannot be compared")
        markers = marker_changes(before, after).to_dict("records")
        left_out = sorted(set(before.markers) ^ set(after.markers))
        found = personal_response(before, after, ScoreError.of(predictor.model))
        return JSONResponse(without_nan(found | {"markers": markers, "left_out": left_out}))

    app.mount("/", StaticFiles(directory=Path(__file__).parent / "static", html=True))
    return app


async def _receive(request: Request, path: Path, name: str, max_mib: float) -> None:
    too_large = HTTPException(413, f"{name}: the file is larger than the limit of {max_mib:g} MiB")
    if int(request.headers.get("content-length", 0)) > max_mib * MIB:
        raise too_large
    with path.open("wb") as file:
        try:
            async for chunk in request.stream():
                if file.tell() + len(chunk) > max_mib * MIB:
                    raise too_large
                file.write(chunk)
        except ClientDisconnect:
            raise PdnetError(f"{name}: the upload was cut short") from None
        if not file.tell():
            raise PdnetError(f"{name}: the file is empty")
