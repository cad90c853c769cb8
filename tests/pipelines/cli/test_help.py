import re

from bstats.pipelines.cli import build_parser


def test_help_lists_each_command_once_under_what_the_user_is_doing(bstats):
    groups = re.findall(r"^(\w[\w ]+):\n((?:  .*\n)+)", bstats("--help").out, re.M)
    listed = {title: re.findall(r"^  ([a-z][a-z-]+) ", lines, re.M) for title, lines in groups}
    assert list(listed) == ["make a B", "judge it", "use it", "options"]
    assert "estimate" in listed["make a B"]
    assert "report" in listed["judge it"]
    assert "export" in listed["use it"]
    commands = build_parser()._subparsers._group_actions[0].choices
    assert sorted(name for names in listed.values() for name in names) == sorted(commands)
