package dashboard_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/cairnproxy/cairn/internal/scenario"
)

const (
	wide   = 1280
	narrow = 360
)

// page is the dashboard in a tab, which ends with the test.
type page struct {
	t                *testing.T
	ctx              context.Context
	failuresExpected atomic.Bool
}

func findChromium(t *testing.T) string {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome", "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("CI") != "" {
		t.Fatal("CI is set, so the dashboard must be tested; install Chromium")
	}
	t.Skip("Chromium is not installed")
	return ""
}

func TestInABrowser(t *testing.T) {
	b := startBrowser(t)
	t.Run("DrawsSitesByDistanceWithTheirLinksAndFailures", b.drawsSitesByDistanceWithTheirLinksAndFailures)
	t.Run("FiftySitesDoNotOverlap", b.fiftySitesDoNotOverlap)
	t.Run("RecoversWhenTheNodeAnswersAgain", b.recoversWhenTheNodeAnswersAgain)
	t.Run("RatesSurviveRestartsNewcomersAndGaps", b.ratesSurviveRestartsNewcomersAndGaps)
	t.Run("WorksUnderAPrefixAndBehindAToken", b.worksUnderAPrefixAndBehindAToken)
	t.Run("ShowsAFleetAtWorkAndSaysWhenItsNodeStops", b.showsAFleetAtWorkAndSaysWhenItsNodeStops)
	t.Run("OpensWithThePastAndItsAdvice", b.opensWithThePastAndItsAdvice)
	t.Run("PurgesEachWayAndKeepsMarkupAsText", b.purgesEachWayAndKeepsMarkupAsText)
}

// browser is a headless Chromium. Starting one costs more than most tests, so they share it.
type browser struct{ ctx context.Context }

func startBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(findChromium(t)),
		chromedp.NoSandbox, // containers rarely allow one, and the only page is ours
		chromedp.DisableGPU,
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	allocator, stopBrowser := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	t.Cleanup(stopBrowser)
	ctx, closeFirstTab := chromedp.NewContext(allocator)
	t.Cleanup(closeFirstTab)
	if _, err := chromedp.Run(ctx, chromedp.Navigate("about:blank")); err != nil {
		t.Fatal(err)
	}
	return browser{ctx}
}

// open loads a URL in a new tab, and fails the test if the page ever writes to the console.
func (b browser) open(t *testing.T, url string) *page {
	t.Helper()
	ctx, closeTab := chromedp.NewContext(b.ctx)
	p := &page{t: t, ctx: ctx}

	console := chromedp.Console(ctx)
	var reading sync.WaitGroup
	reading.Go(func() {
		for message, err := range console {
			if err != nil {
				return
			}
			if message.Source != "network" || !p.failuresExpected.Load() {
				t.Errorf("the console has: %s (%s)", message, message.URL)
			}
		}
	})
	t.Cleanup(func() {
		closeTab()
		reading.Wait()
	})
	p.do(chromedp.EmulateViewport(wide, 800), chromedp.Navigate(url))
	return p
}

// expectFailures excuses, from now on, what the browser itself logs of a failed request.
func (p *page) expectFailures() { p.failuresExpected.Store(true) }

func run[T any](p *page, action chromedp.Action[T]) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, scenario.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		p.t.Fatal(err)
	}
	return result
}

func (p *page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	run(p, chromedp.Steps(steps...))
}

func (p *page) click(selector string) {
	p.t.Helper()
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

// enter replaces what is in a box, and presses Enter.
func (p *page) enter(selector, text string) {
	p.t.Helper()
	run(p, chromedp.Evaluate[chromedp.Void](fmt.Sprintf("document.querySelector(%q).value = ''", selector)))
	p.do(chromedp.SendKeys(chromedp.CSS(selector), text+"\n"))
}

// until waits until an expression is true.
func (p *page) until(expression string) {
	p.t.Helper()
	scenario.Until(p.t, expression, func() bool { return run(p, chromedp.Evaluate[bool]("Boolean("+expression+")")) })
}

// shows waits until the visible text of an element has all these parts.
func (p *page) shows(selector string, parts ...string) {
	p.t.Helper()
	var text string
	seen := false
	defer func() {
		if !seen {
			p.t.Logf("%s shows %q", selector, text)
		}
	}()
	read := fmt.Sprintf("[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.innerText).join()", selector)
	scenario.Until(p.t, fmt.Sprintf("%s shows %q", selector, parts), func() bool {
		text = run(p, chromedp.Evaluate[string](read))
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
	})
	seen = true
}

// has waits until so many elements match a selector.
func (p *page) has(count int, selector string) {
	p.t.Helper()
	p.until(fmt.Sprintf("document.querySelectorAll(%q).length === %d", selector, count))
}

// fits checks that the page never scrolls sideways. If SCREENSHOTS names a directory,
// it saves there what it saw, for a person to look at.
func (p *page) fits() {
	p.t.Helper()
	for _, width := range []int64{narrow, 800, wide} {
		p.do(chromedp.EmulateViewport(width, 800))
		if excess := run(p, chromedp.Evaluate[int]("document.documentElement.scrollWidth - document.documentElement.clientWidth")); excess > 0 {
			p.t.Errorf("at a width of %d, the page is %d too wide", width, excess)
		}
		if directory := os.Getenv("SCREENSHOTS"); directory != "" {
			for _, scheme := range []string{"dark", "light"} {
				p.screenshot(scheme, filepath.Join(directory, fmt.Sprintf("%s-%d-%s.png", filepath.Base(p.t.Name()), width, scheme)))
			}
		}
	}
}

func (p *page) screenshot(scheme, path string) {
	p.t.Helper()
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	if err == nil {
		err = os.WriteFile(path, run(p, chromedp.FullScreenshot(100)), 0o644)
	}
	if err != nil {
		p.t.Fatal(err)
	}
}
