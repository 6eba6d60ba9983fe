<Vhosts>
  <!-- 뉴스 사이트 -->
  <Vhost Name="news.example" Status="Active">
    <Alias>*.static.news.example</Alias>
    <Origin>
      <Address>192.0.2.31:8000</Address>
      <Address2>192.0.2.39:8000</Address2>
      <HealthChecker ResCode="200, 204" Cycle="1" Exclusion="1"><![CDATA[/ping?from=edge&full=1]]></HealthChecker>
    </Origin>
    <Options>
      <CaseSensitive>OFF</CaseSensitive>
      <ApplyQueryString>OFF</ApplyQueryString>
      <AccessControl>ON</AccessControl>
      <ModifyHeader>ON</ModifyHeader>
      <Compression>ON</Compression>
    </Options>
  </Vhost>
  <Vhost Name="films.example">
    <Origin><Address>192.0.2.41:9000/vault</Address></Origin>
    <Options>
      <TTL><Res2xx>30mins</Res2xx></TTL>
      <BandwidthThrottling>
        <Settings><Bandwidth Unit="mbps">80</Bandwidth><Boost>2</Boost></Settings>
        <Throttling>ON</Throttling>
      </BandwidthThrottling>
    </Options>
    <OriginOptions>
      <Host>bucket.films.example</Host>
      <PartSize>1</PartSize>
      <URLRewrite><Pattern>/watch/(.*)</Pattern><Replace>/reels/#1</Replace></URLRewrite>
      <ModifyHeader>ON</ModifyHeader>
    </OriginOptions>
  </Vhost>
  <Vhost Name="relay.example">
    <Origin><Address>192.0.2.51</Address><Address>192.0.2.52</Address></Origin>
    <OriginOptions><Distribution>ON</Distribution></OriginOptions>
  </Vhost>
  <Vhost Name="retired.example" Status="Inactive">
    <Origin><Address>192.0.2.61</Address></Origin>
  </Vhost>
  <Vhost Name="news.example/sport">
    <Origin><Address>192.0.2.71</Address></Origin>
  </Vhost>
  <Default>news.example</Default>
</Vhosts>
