package ston

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"tiercache/tier/rules"
)

func (im *importer) readResponseOptions(e *element, s *scope) {
	im.inheritSwitch(e, "Options/Compression", &s.compression)
	s.compressedSizes = cmp.Or(im.one(e, "Options/Compression/@SourceSize"), s.compressedSizes)
	s.preferredCoding = cmp.Or(im.one(e, "Options/Compression/@Method"), s.preferredCoding)
	im.inheritSwitch(e, "Options/RedirectHttpToHttps", &s.httpsRedirect)
	s.httpsRedirectStatus = cmp.Or(im.one(e, "Options/RedirectHttpToHttps/@ResCode"), s.httpsRedirectStatus)
	im.readSwitch(e, "Options/RefreshExpiresHeader", &s.refreshExpires)
	if base := im.one(e, "Options/RefreshExpiresHeader/@Base"); base != nil {
		s.expiresByModification = !base.is("Access")
	}
	if page := im.one(e, "Options/ErrorPage"); page != nil {
		im.errorPage(page, s.values)
	} else if len(e.all("Options/ErrorPage")) > 0 {
		s.values["error_page"] = value{}
	}
	if status := im.one(e, "Options/ErrorPage/@ResCode"); status.is("0") {
		s.values["error_status"] = value{text: setting(vhostKeys + "error_status").Default}
	} else if status != nil {
		im.set(s.values, vhostKeys, "error_status", status, status.text)
	}
}

// usualHome is where STON is installed. A copy of it still names its files by that path.
const usualHome = "/usr/local/ston/"

func (im *importer) errorPage(page *element, into settings) {
	candidates := []string{filepath.Join(im.dir, strings.TrimPrefix(page.text, usualHome))}
	if filepath.IsAbs(page.text) {
		candidates = slices.Insert(candidates, 0, page.text)
	}
	for _, candidate := range candidates {
		path, _ := filepath.Abs(candidate) // without a working directory, it is not found
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			into["error_page"] = value{at: page.at, text: path}
			return
		}
	}
	im.note(page.at, page.path(), "left out: there is no file %s; copy it here and set error_page", page.text)
}

// compression is for the URLs in compression.txt, whatever their type. Unless that is all of them, each pattern takes a route.
func (im *importer) compression(lines []value, own scope, s *site) {
	source := own.compression
	if !source.is("ON") {
		return
	}
	for _, line := range lines {
		if _, err := rules.ParsePattern(line.text); err != nil {
			im.note(line.at, "", "left out: %v", err)
		} else {
			s.compressed = append(s.compressed, line)
		}
	}
	if len(s.compressed) == 0 {
		im.note(source.at, source.path(), "left out for %s: its compression.txt names no URL; compress.enabled would go by type", s.name)
		return
	}
	if slices.ContainsFunc(s.compressed, func(line value) bool { return isEveryURL(line.text) }) {
		s.values["compress.enabled"], s.compressed = value{at: source.at, text: "on"}, nil
	}
	encodings := "gzip, br"
	if own.preferredCoding.is("br") || own.preferredCoding.is("brotli") {
		encodings = "br, gzip"
	}
	im.set(s.values, vhostKeys, "compress.encodings", source, encodings)
	im.set(s.values, vhostKeys, "compress.types", source, "*")
	sizes := cmp.Or(own.compressedSizes, &element{at: source.at, text: "2-2048"})
	least, most, _ := strings.Cut(sizes.text, "-")
	im.set(s.values, vhostKeys, "compress.min_size", sizes, strings.TrimSpace(least)+"KiB")
	im.set(s.values, vhostKeys, "compress.max_size", sizes, strings.TrimSpace(most)+"KiB")
}

func (s *site) compresses() bool {
	return len(s.compressed) > 0 || s.values["compress.enabled"].text == "on"
}
