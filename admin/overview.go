package admin

import (
	"errors"
	"net/http"
	"strconv"

	"tiercache/ring/gossip"
	"tiercache/tier/vhost"
)

// Overview is the reply of /monitoring/overview: all that the dashboard shows.
type Overview struct {
	Members []MemberReport `json:"members"`
}

// MemberReport is a member and what it says of itself. Report is nil when it did not respond.
type MemberReport struct {
	Member
	Report *Report `json:"report"`
}

// Report is one node's state and recent traffic.
type Report struct {
	State    string         `json:"state"`
	NotReady string         `json:"not_ready"`
	Awaited  []string       `json:"awaited,omitempty"` // as in Cluster
	Second   int64          `json:"second"`            // of the last element of Traffic, counted from the node's start
	Traffic  []Traffic      `json:"traffic"`
	Disks    []DiskReport   `json:"disks"`
	Origins  []OriginReport `json:"origins"`

	PassesOver []PassOver `json:"passes_over"`

	CertificateProblems []string `json:"certificate_problems,omitempty"`
	Problems            []string `json:"problems,omitempty"`
}

// Traffic is one second on one node. Upstream includes the origin.
type Traffic struct {
	Requests         uint64 `json:"requests"`
	Hits             uint64 `json:"hits"`
	ClientBytes      uint64 `json:"client_bytes"`
	UpstreamRequests uint64 `json:"upstream_requests"`
	UpstreamBytes    uint64 `json:"upstream_bytes"`
	OriginRequests   uint64 `json:"origin_requests"`
	OriginBytes      uint64 `json:"origin_bytes"`
}

// DiskReport is one disk. Sizes are bytes.
type DiskReport struct {
	Path   string `json:"path"`
	Status string `json:"status"`
	Size   int64  `json:"size"`
	Used   int64  `json:"used"`
}

// OriginReport is one origin address that the node sends its misses to.
type OriginReport struct {
	Vhost   string `json:"vhost"`
	Address string `json:"address"`
	Standby bool   `json:"standby"`
	Active  bool   `json:"active"`
}

func (s *Server) overview(r *http.Request) reply {
	seconds, err := parseSeconds(r.FormValue("seconds"))
	if err != nil {
		return s.fail("overview", http.StatusBadRequest, err.Error())
	}
	var all Overview
	var passOvers []PassOver
	members := s.members()
	for i, report := range askMembers(r.Context(), s.env.Cluster, members, "report", strconv.Itoa(seconds), s.report(seconds)) {
		all.Members = append(all.Members, MemberReport{members[i], report})
		if report != nil {
			passOvers = append(passOvers, report.PassesOver...)
		}
	}
	for i, m := range all.Members {
		all.Members[i].PassedOver = passOversOf(m.Name, passOvers)
	}
	return compactReply(all)
}

func (s *Server) reportForPeer(r *http.Request) reply {
	question, readErr := peerQuestion(r)
	seconds, err := parseSeconds(question)
	if err := errors.Join(readErr, err); err != nil {
		return s.fail("report", http.StatusBadRequest, err.Error())
	}
	return compactReply(s.report(seconds))
}

func parseSeconds(text string) (int, error) {
	if text == "" {
		return 1, nil
	}
	seconds, err := strconv.Atoi(text)
	if err != nil || seconds < 0 || seconds > 300 {
		return 0, errors.New("seconds= takes a number from 0 to 300")
	}
	return seconds, nil
}

func (s *Server) report(seconds int) *Report {
	each, newest := s.env.History.Seconds(seconds)
	report := &Report{
		State: s.state(), NotReady: s.env.Node.NotReady(), Second: newest, Awaited: s.env.Purge.Awaited(),
		Traffic: []Traffic{}, Disks: []DiskReport{}, Origins: []OriginReport{}, PassesOver: s.passOvers(),
		CertificateProblems: s.env.Node.CertificateProblems(), Problems: s.env.Node.Problems(),
	}
	for _, c := range each {
		report.Traffic = append(report.Traffic, Traffic{
			Requests: c.Requests(), Hits: c.Hits(), ClientBytes: c.ClientBytes,
			UpstreamRequests: c.UpstreamRequests, UpstreamBytes: c.UpstreamBytes, OriginRequests: c.OriginRequests, OriginBytes: c.OriginBytes,
		})
	}
	for _, d := range s.env.Store.Disks() {
		report.Disks = append(report.Disks, DiskReport{Path: d.Path, Status: string(d.Status), Size: d.Size, Used: d.Used})
	}
	for _, v := range s.env.Vhosts() {
		// A child's opinion of an origin that only the parents ask would mean nothing.
		if asksParents := s.env.Role == gossip.RoleChild && v.Distribution && s.env.Cluster != nil; !asksParents {
			for _, each := range v.WithOrigins() {
				report.Origins = append(report.Origins, originReports(each)...)
			}
		}
	}
	return report
}

func originReports(v *vhost.Vhost) (reports []OriginReport) {
	status := v.Upstream.Status()
	for i, a := range append(status.Address, status.Address2...) {
		reports = append(reports, OriginReport{Vhost: v.Title(), Address: a.Address, Standby: i >= len(status.Address), Active: a.Active})
	}
	return reports
}
