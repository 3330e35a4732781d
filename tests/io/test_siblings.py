import os

from skdsi.io._summary.discovery import suffixes_beside


def test_a_file_added_to_an_old_folder_is_seen(tmp_path):
    for name in ("A.1.SMSPEC", "A.1.S0001", "A.10.UNSMRY"):
        (tmp_path / name).touch()
    os.utime(tmp_path, (0, 0))
    assert suffixes_beside(tmp_path / "A.1.SMSPEC") == ["S0001", "SMSPEC"]
    (tmp_path / "A.1.S0002").touch()
    assert suffixes_beside(tmp_path / "A.1.SMSPEC") == ["S0001", "S0002", "SMSPEC"]
