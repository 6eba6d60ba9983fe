package admin

import (
	"encoding/xml"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"tiercache/admin/stats"
	"tiercache/tier/vhost"
)

// statistics is the reply of /monitoring/realtime and /monitoring/average, under STON's names.
type statistics struct{ Host hostStatistics }

type hostStatistics struct {
	XMLName xml.Name `json:"-" xml:"Host"`
	Name    string   `xml:",attr"`
	Version string   `xml:",attr"`
	State   string   `xml:",attr"`
	Uptime  int64    `xml:",attr"`
	Seconds int64    `xml:",attr"` // that the counts cover
	figures
	System struct {
		Storage struct{ Disk []diskStatistics }
	}
	VirtualHost []vhostStatistics
}

type diskStatistics struct {
	Path   string `xml:",attr"`
	Status string `xml:",attr"`
}

type vhostStatistics struct {
	Name string `xml:",attr"`
	figures
}

// figures are sums over a window. To a child, "origin" is its parents.
type figures struct {
	ClientReqCount  uint64      `xml:",attr"`
	ClientOutbound  uint64      `xml:",attr"`
	OriginReqCount  uint64      `xml:",attr"`
	OriginInbound   uint64      `xml:",attr"`
	RequestHitRatio stats.Ratio `xml:",attr"`
	ByteHitRatio    stats.Ratio `xml:",attr"`
	Results         resultSums  `json:"HttpRequestHitSum" xml:"HttpRequestHitSum"`
}

func figuresOf(c stats.Counts) figures {
	return figures{
		ClientReqCount: c.Requests(), ClientOutbound: c.ClientBytes, OriginReqCount: c.UpstreamRequests, OriginInbound: c.UpstreamBytes,
		RequestHitRatio: c.RequestHitRatio(), ByteHitRatio: c.ByteHitRatio(), Results: c.Results,
	}
}

// resultSums is written with a key, or an attribute, for each result.
type resultSums [vhost.ResultCount]uint64

func (sums resultSums) MarshalJSON() ([]byte, error) {
	members := make([]string, len(sums))
	for result, n := range sums {
		members[result] = fmt.Sprintf("%q:%d", vhost.Result(result), n)
	}
	return []byte("{" + strings.Join(members, ",") + "}"), nil
}

func (sums resultSums) MarshalXML(e *xml.Encoder, start xml.StartElement) error {
	for result, n := range sums {
		start.Attr = append(start.Attr, xml.Attr{Name: xml.Name{Local: vhost.Result(result).String()}, Value: strconv.FormatUint(n, 10)})
	}
	return e.EncodeElement("", start)
}

func (s *Server) statistics(method string, minutes int) func(*http.Request) reply {
	return func(r *http.Request) reply {
		vhosts, err := s.chosenVhosts(r)
		if err != nil {
			return s.fail(method, http.StatusBadRequest, err.Error())
		}
		switch format := r.FormValue("type"); strings.ToLower(format) {
		case "", "json":
			return jsonReply(http.StatusOK, statistics{s.hostStatistics(vhosts, minutes)})
		case "xml":
			return xmlReply(s.hostStatistics(vhosts, minutes))
		default:
			return s.fail(method, http.StatusBadRequest, fmt.Sprintf("type=%q is neither json nor xml", format))
		}
	}
}

func (s *Server) hostStatistics(vhosts []*vhost.Vhost, minutes int) hostStatistics {
	counts, seconds := s.env.History.Host(minutes)
	host := hostStatistics{
		Name: s.env.Name, Version: s.env.Version, State: s.state(), Uptime: s.env.History.Uptime(), Seconds: seconds,
		figures: figuresOf(counts), VirtualHost: []vhostStatistics{},
	}
	host.System.Storage.Disk = []diskStatistics{}
	for _, d := range s.env.Store.Disks() {
		host.System.Storage.Disk = append(host.System.Storage.Disk, diskStatistics{d.Path, string(d.Status)})
	}
	for _, v := range vhosts {
		host.VirtualHost = append(host.VirtualHost, vhostStatistics{v.Name, figuresOf(s.env.History.Of(v.Counters, minutes))})
	}
	return host
}

func (s *Server) state() string {
	if s.env.Store.Emergency() {
		return "Emergency"
	}
	return "Healthy"
}
