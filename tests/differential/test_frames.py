"""Generated bridges, rules and frames. See docs/testing.md."""

from differential.switching import Trial


def test_frames_fare_as_in_open_vswitch(lab, seed):
    Trial(lab, seed).run()


def test_the_cache_and_the_datapath_change_no_outcome(lab, seed):
    def uncached(namespace):
        switch = lab.stand_in(namespace, datapath="userspace")
        switch.vsctl("set Open_vSwitch . other_config:flow-limit=0")
        return switch

    trial = Trial(lab, seed, uncached)
    trial.run()
    reference, subject = (side.switch.daemon.json("show")["datapath"] for side in trial.pair)
    assert (reference["type"], reference["hits"]) == ("userspace", 0)
    assert subject["type"] == lab.datapath
    assert subject["hits"] > 100
