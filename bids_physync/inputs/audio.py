"""Sound files of any common format, read in blocks so that their length costs no memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from bids_physync.errors import InputError
from bids_physync.methods.arrays import Floats
from bids_physync.methods.speech_envelope import ReadSamples, hilbert_envelope, resampled_waveform
from bids_physync.text import require_content

_SILENT = 1e-4  # range, as a share of full scale: three steps of a 16-bit file
_CONVERT = "Convert it to WAV or FLAC"


class NoSoundTrack(InputError):
    """No sound can be had from the file. For a video, that need not be a fault."""


@dataclass(frozen=True)
class Audio:
    """A sound file. Time 0 is its first sample."""

    path: Path
    sfreq: float
    duration: float

    def envelope(self, sfreq: float) -> Floats:
        """Magnitude of the Hilbert transform at `sfreq`: the mean over the file's channels."""
        return self._reduced(hilbert_envelope, sfreq)

    def waveform(self, sfreq: float) -> Floats:
        """The mean of the file's channels at `sfreq`."""
        return self._reduced(resampled_waveform, sfreq)

    def _reduced(self, reduce: Callable[[ReadSamples, int, float, float], Floats], sfreq: float) -> Floats:
        with _opened(self.path) as file:
            reader = _ForwardReader(file, self.path)
            series = reduce(reader.read, file.frames, file.samplerate, sfreq)
        if reader.largest_range < _SILENT:
            raise InputError(self.path, "the sound is silent", "Replace it with the sound that was played")
        return series


def open_audio(path: Path) -> Audio:
    """Check a sound file, or the sound track of a video. Silence is noticed when it is read."""
    with _opened(path) as file:
        if file.frames < 0.1 * file.samplerate:
            raise InputError(path, "the file holds no sound", "Replace it with the sound that was played")
        return Audio(path, float(file.samplerate), file.frames / file.samplerate)


class _ForwardReader:
    """Serves overlapping blocks without seeking, which is not exact in compressed formats."""

    def __init__(self, file: soundfile.SoundFile, path: Path) -> None:
        self._file, self._path = file, path
        self._held = np.zeros((file.channels, 0), dtype=np.float32)
        self._end = 0  # the sample after the last one held
        self.largest_range = 0.0

    def read(self, start: int, stop: int) -> Floats:
        fresh = self._file.read(stop - self._end, dtype="float32", always_2d=True).T.copy()
        if not np.isfinite(fresh).all():
            raise InputError(self._path, "some samples are not numbers", "Export the sound again")
        if fresh.size:
            self.largest_range = max(self.largest_range, float(np.ptp(fresh, axis=1).max()))
        joined = np.hstack([self._held, np.pad(fresh, ((0, 0), (0, stop - self._end - fresh.shape[1])))])
        self._held, self._end = joined[:, max(0, joined.shape[1] - (stop - start)) :], stop
        return np.pad(self._held, ((0, 0), (stop - start - self._held.shape[1], 0)))


@contextmanager
def _opened(path: Path) -> Iterator[soundfile.SoundFile]:
    require_content(path)
    try:
        try:
            file = soundfile.SoundFile(path)
        except (soundfile.SoundFileError, TypeError):  # TypeError: a file named .raw, which has no header
            with TemporaryDirectory() as folder, soundfile.SoundFile(_decoded(path, Path(folder))) as file:
                yield file
        else:
            with file:
                yield file
    except soundfile.SoundFileError as error:
        raise InputError(path, f"the sound is damaged ({error})", _CONVERT) from error


def _decoded(path: Path, folder: Path) -> Path:
    """A plain copy in `folder` of a sound that libsndfile cannot read: M4A, AAC, WMA or a video's."""
    try:
        import av
    except ImportError:
        remedy = f"{_CONVERT}, or install bids_physync[video], which reads M4A and videos"
        raise NoSoundTrack(path, "is not WAV, FLAC, MP3, Ogg or AIFF sound", remedy) from None
    copy = folder / "sound.w64"
    try:
        # No protocol is allowed, so that a playlist cannot make the decoder open anything else.
        with (
            path.open("rb") as source,
            av.open(source, "r", options={"protocol_whitelist": "none"}) as container,
        ):
            if not container.streams.audio:
                raise NoSoundTrack(path, "the file has no sound track", "Name the sound that was played")
            stream = container.streams.audio[0]
            converter = av.AudioResampler("s16p", stream.layout, stream.rate)
            with soundfile.SoundFile(copy, "w", stream.rate, stream.channels, "PCM_16") as file:
                for frame in container.decode(stream):
                    if container.streams.video and not file.frames:  # the track may start after the picture
                        file.write(
                            np.zeros((max(0, round((frame.time or 0) * stream.rate)), stream.channels))
                        )
                    for converted in converter.resample(frame):
                        file.write(converted.to_ndarray().T)
    except (av.FFmpegError, ValueError) as error:
        raise InputError(path, "is not a sound file, or is damaged", _CONVERT) from error
    return copy
