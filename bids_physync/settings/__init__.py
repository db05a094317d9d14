"""Typed, frozen settings: the one source of the study file, its docs and the resume key."""

from bids_physync.settings.breathing import BreathingSettings
from bids_physync.settings.complexity import ComplexitySettings
from bids_physync.settings.connectivity import ConnectivitySettings
from bids_physync.settings.coupling import CouplingSettings
from bids_physync.settings.dataset import DesignSettings, SignalsSettings, StimuliSettings
from bids_physync.settings.envelope import EnvelopeSettings
from bids_physync.settings.fa import FaSettings
from bids_physync.settings.heart import HeartSettings
from bids_physync.settings.heartbeat import HeartbeatSettings
from bids_physync.settings.imagery import ImagerySettings
from bids_physync.settings.isc import IscSettings
from bids_physync.settings.preparation import PreparationSettings
from bids_physync.settings.profile import ProfileSettings
from bids_physync.settings.table import Table


class Study(Table):
    """The whole study file. Every table and every key is optional."""

    design: DesignSettings = DesignSettings()
    stimuli: StimuliSettings = StimuliSettings()
    signals: SignalsSettings = SignalsSettings()
    preparation: PreparationSettings = PreparationSettings()
    heart: HeartSettings = HeartSettings()
    breathing: BreathingSettings = BreathingSettings()
    isc: IscSettings = IscSettings()
    complexity: ComplexitySettings = ComplexitySettings()
    envelope: EnvelopeSettings = EnvelopeSettings()
    coupling: CouplingSettings = CouplingSettings()
    heartbeat: HeartbeatSettings = HeartbeatSettings()
    connectivity: ConnectivitySettings = ConnectivitySettings()
    imagery: ImagerySettings = ImagerySettings()
    fa: FaSettings = FaSettings()
    profile: ProfileSettings = ProfileSettings()
