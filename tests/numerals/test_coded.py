import pickle


def test_a_code_that_release_0_2_pickled_still_loads():
    code = pickle.loads(b"cstratopt.files.numbers.coded\nCodedNumber\n(V00003\nI3\ntR.")
    assert (code, code.item()) == ("00003", 3)
