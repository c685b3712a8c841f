import pytest

from corthick.stats.ids import match


@pytest.mark.parametrize(
    ("scans", "ids", "rows"),
    [
        (["sub-01", "sub-02"], ["2", "1.0"], [[1], [0]]),
        (["1", "P002"], ["SUB-001", "p2"], [[0], [1]]),
        (["sub-01_ses-1_run-2", "sub-010_ses-1"], ["10", "01"], [[1], [0]]),
        (["sub-01", "sub-1"], ["1", "01"], [[1], [0]]),  # two people, since the scans say so too
        (["sub-01"], ["1", "01"], [[0, 1]]),  # a duplicate
        (["sub-01_ses-1"], ["sub-01", "anat/sub-01_ses-1_T1w.nii.gz"], [[1]]),
        (["ann/T1", "OAS1_0001_MR2"], ["OAS1_0001", "ann"], [[1], [0]]),
        (["tp1.long.ann"], ["bob", "ann"], [[1]]),
        (["IXI002-Guys-0828", "IXI012-HH-1211"], ["12", "2"], [[1], [0]]),
        (["UM_1_0050272", "UM_1_0050277"], ["50277", "50272", "1"], [[1], [0]]),
    ],
)
def test_spellings_of_one_id_match(scans, ids, rows):
    assert match(scans, ids).rows == dict(zip(scans, rows, strict=True))


@pytest.mark.parametrize(
    ("scans", "ids"),
    [
        (["PX003", "HC003"], ["3"]),  # whose is it?
        (["A1-2", "A2-1"], ["1", "2"]),  # the first number, or the last?
        (["sub-10", "sub-11"], ["1"]),
        (["sub-01-2"], ["sub-01"]),
    ],
)
def test_doubtful_ids_do_not_match(scans, ids):
    assert match(scans, ids).rows == {}
