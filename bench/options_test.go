//go:build linux

package main

import (
	"strings"
	"testing"
)

func TestParseOptions(t *testing.T) {
	opts, err := parseOptions(strings.Fields("-sizes 512B,100KiB,1MiB -only nginx"))
	if err != nil {
		t.Fatal(err)
	}
	if len(opts.trials) != 3 || opts.trials[0].size != 512 || opts.trials[1].size != 102400 || opts.trials[2].name != "hit-1MiB" {
		t.Errorf("trials = %+v", opts.trials)
	}
	if len(opts.contenders) != 1 || opts.contenders[0].name != "nginx" {
		t.Errorf("contenders = %+v, want nginx alone", opts.contenders)
	}
}

func TestParseOptionsRejectsWrongUsage(t *testing.T) {
	for _, args := range []string{
		"-sizes 1", "-sizes 0KiB", "-sizes 1KB", "-sizes 17MiB", "-only squid", "-trials hit,fast",
		"-rounds 0", "-duration 0s", "-duration 1500ms", "-unknown", "stray",
	} {
		if _, err := parseOptions(strings.Fields(args)); err == nil {
			t.Errorf("%q was accepted", args)
		}
	}
}

func FuzzParseSize(f *testing.F) {
	f.Add("100KiB")
	f.Add("1025B")
	f.Fuzz(func(t *testing.T, text string) {
		size, err := parseSize(text)
		if err != nil {
			return
		}
		if again, err := parseSize(size.String()); err != nil || again != size {
			t.Errorf("%q is %v, which reads back as %v, %v", text, size, again, err)
		}
	})
}
