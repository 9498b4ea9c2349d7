package main

import (
	"cmp"
	"os"
	"reflect"
	"slices"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/alecthomas/kong"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/parse"
)

// settings is a Config as flags and the environment give it. It lacks Config's
// Validate, which the parser would call before the file has been read.
type settings config.Config

// readAsInFile has flags take the same spans of time as the file, and makes a variable
// that is empty, as Compose leaves one that is unset, count as absent.
func readAsInFile(k *kong.Kong) error {
	for _, command := range k.Model.Children {
		for _, flag := range command.Flags {
			if flag.Target.Type() == reflect.TypeFor[time.Duration]() {
				flag.Mapper = kong.MapperFunc(decodeDuration)
			}
			flag.Tag.Envs = slices.DeleteFunc(slices.Clone(flag.Tag.Envs), func(name string) bool {
				value, set := os.LookupEnv(name)
				return set && value == ""
			})
		}
	}
	return nil
}

func decodeDuration(ctx *kong.DecodeContext, into reflect.Value) error {
	var text string
	if err := ctx.Scan.PopValueInto("time", &text); err != nil {
		return err
	}
	span, err := parse.Duration(text)
	into.SetInt(int64(span))
	return err
}

// over returns the settings in force: those that were given, over those of the file
// at path, if there is one.
func (s *settings) over(path string, line *kong.Context) (config.Config, error) {
	override := func(cfg *config.Config) {
		copyGiven(line, reflect.ValueOf(s).Elem(), reflect.ValueOf(cfg).Elem())
		if on, err := parse.Switch(cfg.AccessLog); err == nil && !on {
			cfg.AccessLog = ""
		}
		cfg.Secret = cmp.Or(os.Getenv("CAIRN_SECRET"), cfg.Secret)
		cfg.AdminToken = cmp.Or(os.Getenv("CAIRN_ADMIN_TOKEN"), cfg.AdminToken)
	}
	// The budget that fits the cgroup is only a default, so that any value in the file wins, even 256MiB.
	base := config.Default()
	base.Memory = cmp.Or(memoryThatFits(), base.Memory)
	if path != "" {
		return base.Load(path, override)
	}
	override(&base)
	return base, base.Validate()
}

// copyGiven copies the fields of a struct whose flags were given.
func copyGiven(line *kong.Context, from, to reflect.Value) {
	for i := range from.NumField() {
		if from.Field(i).Kind() == reflect.Struct {
			copyGiven(line, from.Field(i), to.Field(i))
		} else if wasGiven(line, from.Field(i)) {
			to.Field(i).Set(from.Field(i))
		}
	}
}

// wasGiven reports whether the flag of a field is on the command line or in the environment.
func wasGiven(line *kong.Context, field reflect.Value) bool {
	for _, flag := range line.Flags() {
		if flag.Target.Type() == field.Type() && flag.Target.Addr().Pointer() == field.Addr().Pointer() {
			return isOnCommandLine(line, flag.Name) ||
				slices.ContainsFunc(flag.Envs, func(name string) bool { return os.Getenv(name) != "" })
		}
	}
	return false
}

// memoryThatFits returns the budget for this process's cgroup, or 0 if that has no limit.
func memoryThatFits() config.Size {
	limit, err := memlimit.FromCgroup()
	if err != nil {
		return 0
	}
	return memoryWithin(config.Size(min(limit, 1<<50)))
}

// memoryWithin returns the budget for a process that is killed at limit. A node stays
// under 1.25 times its budget and 48 MiB, and a tenth is left for the sockets.
func memoryWithin(limit config.Size) config.Size {
	budget := (limit*9/10 - 48*config.MiB) * 4 / 5
	return max(budget/config.MiB, 4) * config.MiB
}

// isOnCommandLine reports whether a flag was typed, even with its default value.
func isOnCommandLine(line *kong.Context, flag string) bool {
	return slices.ContainsFunc(line.Path, func(step *kong.Path) bool { return step.Flag != nil && step.Flag.Name == flag })
}
