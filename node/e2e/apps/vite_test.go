//go:build apps

package apps

import (
	"net"
	"path/filepath"
	"testing"
)

func startVite(t *testing.T) (project workspace, addr string) {
	t.Helper()
	vite := filepath.Join(nodeModules(t), "vite/bin/vite.js")
	project, addr = newWorkspace(t), freeAddress(t)
	project.copyTestdata("vite")
	ip, port, _ := net.SplitHostPort(addr)
	project.start("node", vite, "--host", ip, "--port", port, "--strictPort").awaitListening("tcp", addr)
	return project, addr
}

func TestVite(t *testing.T) {
	const (
		greeting = "document.querySelector('h1').textContent"
		colour   = "getComputedStyle(document.querySelector('h1')).color"
	)
	onBothRoutes(t, "web", func(t *testing.T, via route) {
		project, addr := startVite(t)
		// The browser cannot reach Vite's own address, which its client tries when the WebSocket fails.
		chromium := openBrowser(t, via.serve(t, addr))
		developer := chromium.newTab("the developer")
		developer.visit("/")
		developer.await(greeting, "first")
		developer.expect(colour, "rgb(255, 0, 0)")
		developer.await("window.socketWorks", "true")

		developer.value("window.samePage = true")
		project.write("greeting.js", "export const greeting = 'second'\n")
		developer.await(greeting, "second")
		project.write("style.css", "h1 { color: rgb(0, 0, 255) }\n")
		developer.await(colour, "rgb(0, 0, 255)")
		developer.expect("window.samePage", "true")

		for _, p := range []*tab{developer, chromium.newTab("a colleague")} {
			p.visit("/")
			p.expect(greeting, "second")
			p.expect(colour, "rgb(0, 0, 255)")
		}
	})
}
