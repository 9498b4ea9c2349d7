package main

import (
	"cmp"
	"runtime/debug"
)

// release is for builds that cannot see the repository, such as the image's.
var release string //nolint:gochecknoglobals // the linker sets it

// version returns what the Go toolchain has recorded: a tag, or a date and a commit.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "(devel)" {
		return cmp.Or(release, info.Main.Version, "devel")
	}
	return cmp.Or(release, "devel")
}
