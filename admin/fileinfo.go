package admin

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"tiercache/tier"
	"tiercache/tier/header"
	"tiercache/tier/ttl"
)

// FileInfo is one stored variant, under STON's names. Four of them end in a space.
type FileInfo struct {
	URI                string
	AcceptEncoding     Flag `json:"Accept-Encoding"`
	RefCount           int
	DiskIndex          int `json:"Disk-Index"`
	Size               int64
	FID                uint64
	LocalPath          string
	FileOpened         Flag   `json:"File-Opened "`
	FileUpdating       string `json:"File-Updating"`
	DownloaderCount    string `json:"Downloader-Count"`
	LastAccess         string
	UpdateTime         string
	TTLLeft            string `json:"TTL-Left"`
	ResponseCode       int
	ContentType        string
	LastModifiedTime   string
	ExpireTime         string
	CacheControl       string
	ETag               string
	CustomTTL          int64
	NoMoreExist        Flag
	LocalFileExist     Flag
	SmallFile          Flag
	State              string
	Deleted            Flag
	AddedSize          Flag
	TransferEncoding   Flag
	Compression        string
	Purge              Flag
	IgnoreIMS          Flag   `json:"Ignore-IMS "`
	RedirectLocation   string `json:"Redirect-Location "`
	ContentDisposition string `json:"Content-Disposition "`
	NoCache            Flag
}

// Flag is "Y" or "N".
type Flag string

func flag(set bool) Flag {
	if set {
		return "Y"
	}
	return "N"
}

func (s *Server) fileInfo(r *http.Request) reply {
	infos, err := firstCached(r, func(url string) ([]FileInfo, bool, error) {
		found, err := s.env.Cache.Inspect(url)
		infos := describeFiles(found)
		if len(infos) == 0 {
			infos = describePending(found)
		}
		return infos, len(infos) > 0, err
	})
	switch {
	case err != nil:
		return s.fail("fileinfo", http.StatusBadRequest, err.Error())
	case len(infos) == 0:
		return enveloped(s, "fileinfo", http.StatusOK, StatusNotCached, infos)
	}
	return enveloped(s, "fileinfo", http.StatusOK, StatusOK, infos)
}

func describeFiles(found tier.Inspection) []FileInfo {
	infos := []FileInfo{}
	for i := range found.Variants {
		if v := &found.Variants[i]; !v.Gone {
			infos = append(infos, describeFile(found.Key, v, found.At))
		}
	}
	return infos
}

// The values of FileInfo.State.
const (
	StateCached  = "Cached"
	StateNotInit = "Not Init"
	StateError   = "Error"
)

// describePending lists a first download, or else a failure that is remembered, for a URL that has no entry.
func describePending(found tier.Inspection) []FileInfo {
	if !found.Fetching && found.FailedUntil.IsZero() {
		return []FileInfo{}
	}
	info := describeFile(found.Key, &tier.Variant{Disk: -1, Updating: found.Fetching, Expires: found.FailedUntil}, found.At)
	info.State, info.LocalFileExist, info.AddedSize = StateError, flag(false), flag(false)
	if found.Fetching {
		info.State = StateNotInit
	}
	return []FileInfo{info}
}

func describeFile(key string, v *tier.Variant, now time.Time) FileInfo {
	text := func(name string) string { return cmp.Or(v.Header.Get(name), "-") }
	date := func(name string) string {
		t, _ := header.ParseDate(v.Header.Get(name))
		return formatTime(t, now)
	}
	lastAccess := v.LastServed
	if lastAccess.IsZero() {
		lastAccess = v.Validated
	}
	info := FileInfo{
		URI: key, AcceptEncoding: flag(v.Header.Has("Content-Encoding")), RefCount: v.Readers, DiskIndex: v.Disk,
		Size: v.Size, FID: v.Version & (1<<53 - 1), // what a JSON reader's number can hold
		LocalPath: cmp.Or(v.Path, "-"), FileOpened: flag(v.Readers > 0), FileUpdating: "-", DownloaderCount: "0",
		LastAccess: formatTime(lastAccess, now), UpdateTime: formatTime(v.Validated, now), TTLLeft: formatTime(v.Expires, now),
		ResponseCode: v.Status, ContentType: text("Content-Type"), LastModifiedTime: date("Last-Modified"), ExpireTime: date("Expires"),
		CacheControl: cacheControl(v.Header), ETag: text("ETag"),
		NoMoreExist: flag(v.Gone), LocalFileExist: flag(v.Status != http.StatusOK || v.Disk >= 0), SmallFile: flag(v.Inline),
		State: StateCached, Deleted: flag(v.Gone), AddedSize: flag(!v.Gone), TransferEncoding: flag(v.Unsized),
		Compression: text("Content-Encoding"), Purge: flag(v.Purged), IgnoreIMS: flag(v.Purged),
		RedirectLocation: text("Location"), ContentDisposition: text("Content-Disposition"), NoCache: flag(v.By == ttl.ByNoCache),
	}
	if v.Updating {
		info.FileUpdating, info.DownloaderCount = "Y", "1"
	}
	if v.By == ttl.ByCustom {
		info.CustomTTL = int64(v.TTL / time.Second)
	}
	return info
}

// formatTime gives a time and its distance from now in seconds.
func formatTime(t, now time.Time) string {
	if t.IsZero() {
		return "[ 0, 0 ]"
	}
	return fmt.Sprintf("[ %s, %d ]", t.Local().Format("2006.01.02 15:04:05"), t.Sub(now).Round(time.Second)/time.Second)
}

func cacheControl(fields header.List) string {
	if fields.HasToken("Cache-Control", "no-cache") {
		return "no-cache"
	}
	seconds := "not-specified"
	for member := range header.Members(strings.ToLower(fields.Joined("Cache-Control"))) {
		name, value, _ := strings.Cut(member, "=")
		if _, err := strconv.ParseUint(value, 10, 63); err == nil && (name == "s-maxage" || name == "max-age" && seconds == "not-specified") {
			seconds = value
		}
	}
	return seconds
}
