package test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"nuthatch/internal/testbed"
)

var screenshotDir = flag.String("screenshots", "", "directory for pictures of the dashboard")

// A browser is a headless Chromium with one tab.
type browser struct {
	t   variant
	ctx context.Context

	mu       sync.Mutex
	problems []string // exceptions, breaches of the content policy, requests to other origins
}

// startBrowser gives a browser that can resolve no name, and so stays on loopback.
func (t variant) startBrowser(origin testbed.Addr) *browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.DisableGPU, chromedp.WSURLReadTimeout(2*testbed.Patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("hide-scrollbars", true))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox) // it does not start as root otherwise
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*testbed.Patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)

	b := &browser{t: t, ctx: ctx}
	testbed.Check(t, chromedp.Listen(ctx, func(event any) {
		if sent, ok := event.(*network.EventRequestWillBeSent); ok && !strings.Contains(sent.Request.URL, origin.String()+"/") {
			b.note("request for " + sent.Request.URL)
		}
	}))
	console := chromedp.Console(ctx)
	go func() {
		for message, err := range console {
			if err == nil && message.Source != "network" {
				b.note(message.String())
			}
		}
	}()
	return b
}

func (b *browser) note(problem string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.problems = append(b.problems, problem)
}

func (b *browser) wantNoProblems() {
	b.t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.t.wantEqual("the browser's complaints", strings.Join(b.problems, "\n"), "")
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	testbed.Check(b.t, chromedp.Do(b.ctx, steps...))
}

// eval returns a JavaScript expression's value as text.
func (b *browser) eval(format string, args ...any) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+fmt.Sprintf(format, args...)+")"))
	testbed.Check(b.t, err)
	return value
}

func (b *browser) text(selector string) string {
	b.t.Helper()
	return b.eval("document.querySelector(%q)?.innerText", selector)
}

// await waits until an element shows all the parts.
func (b *browser) await(selector string, parts ...string) {
	b.t.Helper()
	for _, part := range parts {
		testbed.Eventually(b.t, fmt.Sprintf("%s to show %q", selector, part), func() bool {
			return strings.Contains(b.text(selector), part)
		})
	}
}

// look checks that the page fits a desktop and a phone, in both colour schemes.
func (b *browser) look(name string) {
	b.t.Helper()
	for _, width := range []int64{375, 1280} {
		backgrounds := map[string]bool{}
		for _, scheme := range []string{"dark", "light"} {
			b.do(chromedp.EmulateViewport(width, 800))
			_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			})
			testbed.Check(b.t, err)
			backgrounds[b.eval("getComputedStyle(document.body).backgroundColor")] = true
			b.t.wantEqual(fmt.Sprint(name, ": what overflows at ", width),
				b.eval(`[...document.querySelectorAll("html, .card, #verdict")].filter(e => e.scrollWidth > e.clientWidth).map(e => e.innerText)`), "")
			b.photograph(fmt.Sprintf("%s-%d-%s.png", name, width, scheme))
		}
		b.t.wantEqual("backgrounds", len(backgrounds), 2)
	}
}

func (b *browser) photograph(file string) {
	if *screenshotDir == "" {
		return
	}
	png, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	testbed.Check(b.t, err)
	testbed.Check(b.t, os.WriteFile(filepath.Join(*screenshotDir, file), png, 0o644))
}
